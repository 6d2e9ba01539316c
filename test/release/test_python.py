"""A program that follows af3f2b1's user docs keeps working.

The examples are frozen copies. The other tests use what docs/python.md named in its tables.
"""

import re
import sys
from itertools import groupby
from pathlib import Path
from unittest.mock import MagicMock

import numpy as np
import pytest

from mlsf_pipeline import (
    Config,
    EgoMotion,
    Frame,
    InputError,
    Level,
    Pipeline,
    Result,
    open_recording,
    read_rig,
)

HERE = Path(__file__).parent
STORED = HERE / "af3f2b1/stored"
FROZEN = (HERE / "af3f2b1/examples.md").read_text()
EXAMPLES = dict(re.findall(r"^## (.*?)\n.*?```python\n(.*?)```", FROZEN, re.DOTALL | re.MULTILINE))


@pytest.mark.parametrize(
    "title", ["A recording", "Your own arrays", "One stage alone", "Your own detector"]
)
def test_an_example_prints_what_its_last_line_says(title, capsys):
    example = EXAMPLES[title]
    if f"```python\n{example}```" in (HERE.parents[1] / "docs/python.md").read_text():
        pytest.skip("docs/python.md still has this text, and its own test runs it")
    exec(example, {})
    assert "# " + capsys.readouterr().out == example.splitlines(keepends=True)[-1]


def test_the_first_example_prints_each_alert(capsys):
    exec(EXAMPLES["The first example"], {})
    levels = [line.partition(":")[0] for line in capsys.readouterr().out.splitlines()]
    assert [level for level, _ in groupby(levels)] == ["SAFE", "WARN", "BRAKE"]


def test_the_subscriber_shows_each_alert_while_it_is_valid(need, monkeypatch, capsys):
    """Only the message is ours, so a stand-in for rclpy delivers it."""
    duration = need("builtin_interfaces.msg").Duration
    from mlsf.msg import Alert

    sent = [(Alert.SAFE, 60), (Alert.WARN, 60), (Alert.BRAKE, 60), (Alert.SAFE, 0)]

    def deliver(node, timeout_sec):
        (level, seconds), receive = sent.pop(0), node.create_subscription.call_args.args[2]
        receive(Alert(level=level, valid_for=duration(sec=seconds)))

    monkeypatch.setitem(sys.modules, "rclpy", MagicMock(ok=lambda: sent, spin_once=deliver))
    exec(EXAMPLES["The alert is a heartbeat"], {})
    assert capsys.readouterr().out.split() == ["SAFE", "WARN", "BRAKE", "UNAVAILABLE"]


@pytest.fixture(scope="module")
def drive():
    """Five frames at 40 km/h, which end with a stopped car 7 m ahead of the bumper."""
    return open_recording(
        source=str(STORED / "drive"),
        rig=str(STORED / "drive/rig.yaml"),
        cameras="image_02",
        points="/mlsf/points,/mlsf/rear/points",
        image="/mlsf/image_02/image",
        ego="/mlsf/twist",
    )


def last_result(pipeline, frames):
    return [pipeline.step(frame) for frame in frames][-1]


def test_a_result_has_its_fields(drive):
    result = last_result(Pipeline(rig=drive.rig), drive)
    assert isinstance(result, Result)

    alert = result.alert
    assert (alert.level, alert.level.name) == (Level.BRAKE, "BRAKE")
    assert "ahead" in alert.reason
    assert alert.time_to_collision == pytest.approx(0.62, abs=0.1)
    assert np.shape(alert.path)[1] == 2
    assert alert.grounds.gap == pytest.approx(6.9, abs=0.5)
    assert alert.grounds.stopping_distance == pytest.approx(11, abs=2)

    car = min(result.tracks.items, key=lambda each: abs(each.position[0] - 11))
    assert car.id >= 0
    assert car.label in ("car", "unknown")
    assert car.position == pytest.approx((11.5, 0, -1), abs=1)
    assert car.size[1:] == pytest.approx((1.7, 1.5), abs=0.3)
    assert np.sin(car.yaw) == pytest.approx(0, abs=0.2)
    assert car.velocity == pytest.approx((0, 0), abs=1)

    assert result.boxes.camera == "image_02"
    assert [each.camera for each in result.cameras] == ["image_02"]
    assert result.sensors.ego.status.name == "OK"
    assert not result.problems
    assert result.milliseconds["clusterer"] > 0


@pytest.mark.parametrize(
    ("topology", "has", "lacks"),
    [
        ("ocsf", "fusion", "track_fusion"),
        ("odsf", "track_fusion", "fusion"),
        ("camera", "detector", "clusterer"),
        ("lidar", "clusterer", "detector"),
    ],
)
def test_a_topology_is_chosen_by_name(drive, topology, has, lacks):
    stages = Pipeline(drive.rig, topology=topology).step(next(iter(drive))).milliseconds
    assert {has, lacks} & {*stages} == {has}


def test_a_config_is_a_file_a_shipped_name_or_an_object(drive, tmp_path):
    def reason(config):
        pipeline = Pipeline(drive.rig, config=config, topology="lidar")
        return last_result(pipeline, drive).alert.reason

    (tmp_path / "mine.yaml").write_text("eba: {rule: patch}")
    assert reason(str(tmp_path / "mine.yaml")) == reason("paper") != reason(Config())
    assert reason("default") == reason("coral") == reason(Config())


def test_an_own_algorithm_runs_in_a_stages_place(drive):
    """This import is one that the docs show, so it must not follow the class if that moves."""
    from mlsf_perception.lidar.clusterer import Clusterer

    clusterer, stamps = Clusterer(drive.rig, Config().clusterer), []

    def mine(stamp, scan):
        stamps.append(stamp)
        return clusterer(stamp, scan)

    pipeline = Pipeline(drive.rig, topology="lidar", algorithms={"clusterer": mine})
    assert last_result(pipeline, drive).alert.level is Level.BRAKE
    assert stamps == [frame.stamp for frame in drive]


@pytest.mark.parametrize("channels", [(), (3,), (4,)], ids=["grey", "RGB", "RGBA"])
def test_an_own_image_reaches_an_own_detector_as_rgb(channels):
    seen, rig = [], read_rig(str(STORED / "drive/rig.yaml"))
    pipeline = Pipeline(rig, detect=lambda rgb: seen.append(rgb) or [])
    images = {"image_02": np.full((50, 166, *channels), 90, np.uint8)}
    pipeline.step(Frame(0, stamp=10**12, images=images))
    assert np.array_equal(seen, np.full((1, 50, 166, 3), 90))


def test_a_frame_may_lack_every_sensor(drive):
    frame = Frame(0, stamp=10**12, ego=EgoMotion(velocity=(11.1, 0.0), yaw_rate=0.0))
    assert Pipeline(drive.rig).step(frame).alert.level.name == "UNAVAILABLE"


def test_bad_input_raises_an_input_error():
    with pytest.raises(InputError, match="lost_bag"):
        open_recording("lost_bag")
