import json

import pytest

from mlsf_core.types import HealthStatus
from mlsf_pipeline.recordings.bags.writer import write_bag
from mlsf_pipeline.recordings.faults.injection import FaultyRecording
from mlsf_pipeline.recordings.kitti.drive import KittiDrive

FAULTS = "image_02:scrambled@1-4,image_00:frozen@4-11"


def test_injected_faults_are_diagnosed_and_survived_live_as_in_a_replay(
    graph, clip, assert_as_replayed, tmp_path
):
    drive, faulty_bag = KittiDrive(clip), tmp_path / "faulty"
    rig = drive.rig()
    write_bag(FaultyRecording(drive, FAULTS, rig).frames(rig.camera_names), rig, faulty_bag)
    topics = ("alert", "tracks", "camera_health", "depth_map")
    alerts, tracks, health, depth_maps = (graph.record(topic) for topic in topics)
    options = {"cameras": "all", "rig": faulty_bag / "rig.yaml"}

    graph.play(clip, "ocsf", FAULTS, **options)

    assert_as_replayed(alerts, tracks, faulty_bag, "--cameras", "all")
    lines = (tmp_path / "replay" / "frames.jsonl").read_text().splitlines()
    graph.wait_for(lambda: len(health) >= len(lines) and len(depth_maps) >= len(lines))
    for live, line in zip(health, lines, strict=True):
        for state, replayed in zip(live, json.loads(line)["cameras"].values(), strict=True):
            assert (state.status.name, state.cause) == (replayed["status"], replayed["cause"])
            assert state.confidence == pytest.approx(replayed["confidence"], abs=1e-4)
            assert len(state.bad_regions) == len(replayed["bad_regions"])
    assert health[4][0].status is health[-1][2].status is HealthStatus.FAILED
    leads = list(dict.fromkeys(camera for drawn in depth_maps for camera in drawn))
    assert leads == ["image_02", "image_00", "image_03"]
