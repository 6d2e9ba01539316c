import subprocess
import sys
from dataclasses import replace
from itertools import islice

import pytest

from mlsf_core.topology import EGO, Topology
from mlsf_core.types import Level, Objects, Sensor
from mlsf_pipeline import Pipeline, open_recording


@pytest.fixture(scope="module")
def demo():
    recording = open_recording("demo")
    return recording.rig, list(islice(recording, 3))


def test_a_recording_is_opened_and_stepped_through(clip):
    recording = open_recording(clip)
    pipeline = Pipeline(recording.rig)
    assert [pipeline.step(frame).alert.level for frame in recording] == [Level.SAFE] * 12


def test_an_image_of_a_wrong_size_costs_the_frame_only_its_camera(demo):
    rig, (frame, *_) = demo
    image = frame.images["image_02"]
    cut = replace(frame, images={"image_02": replace(image, pixels=image.pixels[:200])})

    result = Pipeline(rig).step(cut)

    assert result.tracks.sensors == {Sensor.LIDAR}
    assert ["1242x200" in problem for problem in result.problems] == [True]


def test_a_frame_of_nothing_is_unavailable(demo):
    rig, (frame, *_) = demo
    alert = Pipeline(rig).step(replace(frame, scan=None, images={})).alert
    assert alert.level is Level.UNAVAILABLE


def test_an_algorithm_is_passed_in(demo):
    rig, frames = demo
    stamps = []

    def clusterer(stamp, scan):
        stamps.append(stamp)
        return Objects(stamp, sensors=frozenset({Sensor.LIDAR}))

    pipeline = Pipeline(rig, topology="lidar", algorithms={"clusterer": clusterer})

    assert [pipeline.step(frame).tracks.items for frame in frames] == [()] * 3
    assert stamps == [frame.stamp for frame in frames]


@pytest.mark.parametrize("topology", Topology)
def test_a_stage_comes_after_those_that_it_reads(topology):
    there = {"points", "<camera>/image", EGO}
    for wiring in topology.nodes().values():
        assert there >= set(wiring.reads)
        there |= set(wiring.writes)


def test_the_vehicle_imports_no_tools_and_no_readers_of_recordings(need):
    need("mlsf.msg")
    program = """
import sys
from mlsf_core.topology import Topology
from mlsf_pipeline.stages import stage_class
from mlsf_ros import runner, view
stages = [stage_class(name) for topology in Topology for name in topology.nodes()]
print(*sys.modules)
"""
    loaded = subprocess.check_output([sys.executable, "-c", program], text=True).split()
    assert "mlsf_pipeline.stages.track_fusion" in loaded
    assert not {"mlsf_tools", "mlsf_pipeline.recordings.bags.bag", "matplotlib"} & set(loaded)
