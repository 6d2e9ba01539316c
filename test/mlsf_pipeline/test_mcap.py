"""Read with the MCAP project's own decoder, which knows only the definitions in the file."""

import json
import re
from collections import defaultdict

import cv2
import numpy as np
import pytest
from mcap.reader import make_reader
from mcap_ros2.decoder import DecoderFactory

from mlsf_core.files import resource
from mlsf_pipeline import Config
from mlsf_tools.replay import Job, Output, run_quietly


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    folder = tmp_path_factory.mktemp("mcap")
    run_quietly(Job("demo", Output(folder, mcap=True), Config(), start=3.0))
    return folder


@pytest.fixture(scope="module")
def topics(run):
    found = defaultdict(list)
    with (run / "results.mcap").open("rb") as file:
        reader = make_reader(file, validate_crcs=True, decoder_factories=[DecoderFactory()])
        for schema, channel, _, message in reader.iter_decoded_messages():
            assert not schema.name.startswith("mlsf")
            found[channel.topic].append(message)
    return dict(found)


def test_it_holds_the_alerts_of_the_json(run, topics):
    lines = (run / "frames.jsonl").read_text().splitlines()
    levels = [json.loads(line)["alert"]["level"] for line in lines]
    assert [message.data for message in topics["/mlsf/summary/level"]] == levels
    assert levels[-1] == "BRAKE"
    assert 0 < topics["/mlsf/summary/gap"][-1].data < 3
    assert topics["/diagnostics"][-1].status[0].level == 2


def test_every_frame_of_reference_hangs_on_one_tree(topics):
    (static,) = topics["/tf_static"]
    (root,) = {each.header.frame_id for each in static.transforms}
    frames = {root, *(each.child_frame_id for each in static.transforms)}
    placed = [topics[f"/mlsf/{name}"][0] for name in ("points", "twist", "annotated/compressed")]
    placed += topics["/mlsf/markers"][-1].markers
    assert {"mlsf_vehicle", *(message.header.frame_id for message in placed)} <= frames


def test_the_camera_decodes(topics, rig):
    data = np.frombuffer(topics["/mlsf/annotated/compressed"][-1].data, np.uint8)
    assert cv2.imdecode(data, cv2.IMREAD_COLOR).shape[1] == rig.main_camera.width


def test_the_layout_names_only_topics_that_are_there(topics):
    named = set(re.findall(r'"(/[\w/]+)', resource("config/foxglove.json").read_text()))
    assert {"/mlsf/markers", "/mlsf/points"} <= named <= topics.keys()
