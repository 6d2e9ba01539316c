"""What users stored with release 60cd2ce opens whole. store.py had that release write the files."""

import json
from dataclasses import asdict
from pathlib import Path

import numpy as np
import pytest
import yaml
from rosbags.rosbag2 import Reader

from calibration.rig_file import read_rig
from mlsf_core.topology import Topology
from mlsf_core.types import CameraStatus, Level, Sensor
from mlsf_perception.detection.model import Model
from mlsf_perception.detection.settings import DetectorSettings
from mlsf_tools.config import Config, read_config
from mlsf_tools.evaluation.replay_files import read_replay
from mlsf_tools.recordings.sources import open_source
from mlsf_tools.scenarios.campaign import Campaign
from mlsf_tools.scenarios.proving_ground import Variant
from mlsf_tools.scenarios.scenario import read_scenarios, runs_of

STORED = Path(__file__).with_name("60cd2ce") / "stored"
STAMP, BOX = 1_700_000_000_123_456_789, (10, 20, 110, 80)


def leaves(value, path=()):
    """Every value of nested mappings and lists, by its path."""
    if not isinstance(value, dict | list | tuple):
        return {path: value}
    items = value.items() if isinstance(value, dict) else enumerate(value)
    return {
        where: leaf for key, item in items for where, leaf in leaves(item, (*path, key)).items()
    }


def assert_holds(opened, written):
    opened, written = leaves(opened), leaves(written)
    assert {path: opened.get(path, "lost") for path in written} == written


def keys(records):
    return {".".join(k for k in path if isinstance(k, str)) for path in leaves(records)}


def json_lines(path):
    return [json.loads(line) for line in path.read_text().splitlines()]


def test_a_rig_opens():
    path = STORED / "rig.yaml"
    rig, written = read_rig(path), yaml.safe_load(path.read_text())
    assert_holds(rig.lidar.model_dump(), written["lidar"])
    assert_holds(rig.vehicle.model_dump(), written["vehicle"])
    assert rig.motion_frames["imu_link"][:3, 3] == pytest.approx([-0.8, 0.3, -1.0])

    front, left = rig.cameras
    assert (front.name, front.width, front.height, front.lens) == ("front", 640, 480, None)
    assert front.project(np.array([[11.0, 1.0, 0.5]]))[0][0] == pytest.approx([270, 189])
    assert (left.lens.model, left.lens.coefficients) == ("equidistant", (0.1, -0.02, 0.003, 0))
    assert left.position == pytest.approx([0, 1, -0.5])
    assert left.ray(320, 240) == pytest.approx((np.cos(0.8), np.sin(0.8), 0))


def test_a_config_with_every_key_opens():
    path = STORED / "config.yaml"
    config = read_config(path)
    assert config.detector.min_score == 0.35
    assert_holds(config.model_dump(mode="json"), yaml.safe_load(path.read_text()))


def test_a_scenario_with_every_key_opens():
    path = STORED / "scenario.yaml"
    scenarios = read_scenarios([str(path)])
    assert_holds(scenarios["scenario"].model_dump(), yaml.safe_load(path.read_text()))
    assert [run.key for run in runs_of(scenarios)] == ["scenario, child, 30 km/h, seed 0"]


@pytest.mark.parametrize(
    ("head", "depth_map", "box"),
    [
        ("dense", "aligned", (144.3, 22.3, 190.6, 56.5)),
        ("yolo", "aligned", (147.7, 28.8, 186.4, 49.9)),
        ("ssd", "angular", (147.7, 28.8, 186.4, 49.9)),
    ],
)
def test_a_model_finds_what_it_found(head, depth_map, box):
    model = Model(STORED / f"{head}.tflite", DetectorSettings())
    spec = model.spec
    assert (spec.head, spec.depth_map, spec.stretch) == (head, depth_map, head == "ssd")
    assert (spec.image_size, spec.depth_size) == ((320, 96), (160, 48))
    assert spec.classes == ("car", "pedestrian", "cyclist")

    image = np.full((96, 320, 3), 220, np.uint8)
    image[32:48, 160:176] = (0, 0, 220)  # these models take blue for a car
    (found,) = model(image)
    assert (found.label, found.score) == ("car", pytest.approx(1, abs=0.01))
    assert found.box == pytest.approx(box, abs=0.7)  # processors may round int8 a step apart


def test_a_converted_drive_opens():
    recording, rig = open_source(str(STORED / "drive"), cameras="all")
    frames = list(recording.frames(rig.camera_names))
    assert recording.problems == []
    assert (rig.camera_names, rig.vehicle.front) == (("image_02", "image_03"), 2.9)
    assert [frame.stamp for frame in frames] == [n * 100_000_000 for n in range(52, 57)]
    assert [len(frame.scan) for frame in frames] == [3024, 3025, 3040, 3025, 3021]
    assert all(tuple(frame.images) == rig.camera_names for frame in frames)

    first = frames[0]
    assert first.scan.mean(axis=0) == pytest.approx([6.646, -0.002, -1.705, 0.249], abs=1e-3)
    assert first.ego.velocity == pytest.approx((40 / 3.6, 0))
    main, other = (first.images[name].pixels for name in rig.camera_names)
    assert main.shape == (50, 166, 3)
    assert main.mean(axis=(0, 1)) == pytest.approx([130.33, 141.43, 145.58], abs=0.01)
    assert other.mean(axis=(0, 1)) == pytest.approx([130.44, 141.28, 144.74], abs=0.01)


@pytest.fixture
def recorded(need):
    """A topic's message in the bag of outputs: as today's type, and as a node decodes it."""
    deserialise = need("rclpy.serialization").deserialize_message
    from mlsf_core.ros.topics import describe

    def read(name):
        topic = describe(name)
        with Reader(STORED / "outputs") as bag:
            ((connection, data),) = [
                (c, bytes(data)) for c, _, data in bag.messages() if c.topic == f"/mlsf/{name}"
            ]
        assert connection.msgtype == f"mlsf/msg/{topic.types[0].__name__}"
        message = deserialise(data, topic.types[0])
        return message, topic.decode(data if topic.raw else message)

    return read


def test_a_recorded_alert_opens(recorded):
    message, alert = recorded("alert")
    assert (message.header.frame_id, message.valid_for.nanosec) == ("roof", 350_000_000)
    assert (alert.stamp, alert.level, alert.reason) == (STAMP, Level.BRAKE, "car ahead")
    assert (alert.time_to_collision, alert.object_id) == (0.8, 7)
    assert alert.path == ((2.5, -1), (20, 1))


def test_recorded_camera_health_opens(recorded):
    _, (health,) = recorded("camera_health")
    assert (health.camera, health.status) == ("front", CameraStatus.DEGRADED)
    assert (health.confidence, health.cause, health.bad_regions) == (0.25, "covered", (BOX,))


def test_recorded_detections_open(recorded):
    _, found = recorded("detections")
    assert (found.stamp, found.camera, found.has_image, found.leads) == (STAMP, "front", True, True)
    assert [(d.box, d.label, d.score, d.depth, d.id) for d in found.items] == [
        (BOX, "car", 0.75, 12.5, 7),
        (BOX, "cyclist", 0.5, None, -1),
    ]
    survey = found.survey
    grids = [survey.brightness, survey.contrast, survey.sharpness, survey.grain, survey.disorder]
    assert np.array_equal(grids, np.arange(30).reshape(5, 2, 3))
    assert survey.cell_size == 0.25


def test_recorded_tracks_open(recorded):
    message, tracks = recorded("tracks")
    assert [(o.label, o.position.x) for o in message.objects] == [("car", 12), ("unknown", 5)]
    both = {Sensor.CAMERA, Sensor.LIDAR}
    assert (tracks.stamp, tracks.sensors) == (STAMP, both)
    assert (tracks.ego.velocity, tracks.ego.yaw_rate) == ((11, 0.5), 0.02)
    car, other = tracks.items
    assert (car.id, car.label, car.score, car.sensors, car.box) == (7, "car", 0.75, both, BOX)
    assert (car.position, car.size, car.yaw) == ((12, 1, -0.9), (4.2, 1.8, 1.5), 0.1)
    assert (car.velocity, car.acceleration, car.yaw_rate) == ((3, -0.5), (-2, 0.25), 0.05)
    assert car.covariance == tuple(range(16))
    assert (other.id, other.position, other.box) == (-1, (5, 6, 0), None)


def test_a_replays_results_open():
    replay = read_replay(STORED / "replay_ocsf")
    assert [frame.number for frame in replay.frames] == [0, 1, 2, 3, 4]
    assert (replay.frames[-1].seconds, replay.milliseconds["total"]) == (5.6, 10.653)
    (item,) = replay.frames[-1].objects
    assert (item.id, item.label, item.score, item.yaw) == (0, "unknown", 0.9849, 0)
    assert (item.position, item.size) == ((11.007, 0.01, -1.028), (2.491, 1.671, 1.457))
    assert (item.velocity, item.box) == ((0, 0), (73.6, 25.8, 90.8, 41.2))


@pytest.mark.parametrize("topology", ["ocsf", "odsf"])
def test_a_replay_of_the_stored_files_still_writes_every_key(mlsf, tmp_path, topology):
    files = ("--config", STORED / "config.yaml", "--model", STORED / "dense.tflite")
    options = ("--cameras", "all", "--topology", topology, "--out", tmp_path)
    outcome = mlsf("replay", STORED / "drive", *files, *options)
    assert outcome.status == 0, outcome.err

    def written(folder):
        summary = json.loads((folder / "summary.json").read_text())
        summary["alerts"] = sum(summary["alerts"].values())  # its keys are the levels that came
        frames = json_lines(folder / "frames.jsonl")
        names = {*summary, *(key for f in frames for c in f["cameras"].values() for key in c)}
        return names | keys(summary) | keys(frames)  # an empty list has a name, but no leaf

    assert written(STORED / f"replay_{topology}") - written(tmp_path) == set()
    assert json_lines(tmp_path / "frames.jsonl")[-1]["alert"]["level"] == "BRAKE"


def test_a_campaigns_results_are_read_back_and_keep_their_keys(tmp_path):
    (stored,) = json_lines(STORED / "campaign" / "results.jsonl")
    runs = list(runs_of(read_scenarios([str(STORED / "scenario.yaml")])))
    variants = tuple(Variant(Topology.OCSF, rule) for rule in ("prediction", "patch"))
    campaign, log = Campaign(Config(), variants, fast=True), tmp_path / "results.jsonl"
    campaign.drive(runs, log)
    (fresh,) = json_lines(log)
    assert keys(stored) - keys(fresh) == set()

    # Other settings or weights rightly have a run driven again, so it gets today's fingerprint.
    log.write_text(json.dumps(stored | {"fingerprint": fresh["fingerprint"]}) + "\n")
    ((_, outcomes),) = campaign.drive(runs, log)
    assert len(json_lines(log)) == 1
    for variant in variants:
        assert_holds(asdict(outcomes[variant]), stored[str(variant)])
    assert outcomes[variants[0]].gap == 1.7375
