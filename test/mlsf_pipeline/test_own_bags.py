"""Bags as other people's drivers and converters write them, with no rig file."""

import json
import re
from dataclasses import replace
from itertools import islice
from pathlib import Path

import numpy as np
import pytest
from rosbags import rosbag1, rosbag2
from rosbags.typesys import Stores, get_types_from_msg, get_typestore
from scipy.spatial.transform import Rotation

from mlsf_core.pairing.synchroniser import SyncSettings
from mlsf_core.types import SECOND
from mlsf_pipeline.recordings.bags.messages import TYPESTORE, frame_messages
from mlsf_pipeline.recordings.simulator.drives import DemoDrive
from mlsf_pipeline.recordings.sources import open_source

ROS1 = get_typestore(Stores.ROS1_NOETIC)
ROS1.register(
    get_types_from_msg("geometry_msgs/TransformStamped[] transforms", "tf2_msgs/msg/TFMessage")
)
OWN = {
    "points": ("/top/points", "top"),
    "twist": ("/vehicle/twist", "base_link"),
    "image": ("/front/image_rect", "front_optical"),
    "camera_info": ("/front/camera_info", "front_optical"),
}
KITTI2BAG = {
    "points": ("/kitti/velo/pointcloud", "velo_link"),
    "twist": ("/kitti/oxts/gps/vel", "imu_link"),
    "image": ("/kitti/camera_color_left/image_raw", "camera_color_left"),
    "camera_info": ("/kitti/camera_color_left/camera_info", "camera_color_left"),
}
KITTI2MCAP = {
    "points": ("/kitti/velodyne_points", "velodyne"),
    **{key: KITTI2BAG[key] for key in ("image", "camera_info")},
}
KITTI_PUBLISHERS = {
    "points": ("/kitti/point_cloud", "base_link"),
    "image": ("/kitti/image/color/left", "base_link"),
}


@pytest.fixture(scope="module")
def frames():
    return list(islice(DemoDrive().frames(["image_02"]), 5))


def make(kind, **values):
    return TYPESTORE.types[kind](**values)


def transforms(poses):
    """A TFMessage of 4x4 poses on base_link, by frame."""
    header = make(
        "std_msgs/msg/Header",
        stamp=make("builtin_interfaces/msg/Time", sec=0, nanosec=0),
        frame_id="base_link",
    )
    stamped = [
        make(
            "geometry_msgs/msg/TransformStamped",
            header=header,
            child_frame_id=frame,
            transform=TYPESTORE.types["geometry_msgs/msg/Transform"](
                TYPESTORE.types["geometry_msgs/msg/Vector3"](*pose[:3, 3]),
                TYPESTORE.types["geometry_msgs/msg/Quaternion"](
                    *Rotation.from_matrix(pose[:3, :3]).as_quat()
                ),
            ),
        )
        for frame, pose in poses.items()
    ]
    return make("tf2_msgs/msg/TFMessage", transforms=stamped)


def as_ros1(value):
    if isinstance(value, list):
        return [as_ros1(each) for each in value]
    if not hasattr(value, "__msgtype__"):
        return value
    given = {name.lower(): as_ros1(field) for name, field in vars(value).items()} | {"seq": 0}
    names = [name for name, _ in ROS1.fielddefs[value.__msgtype__][1]]
    return ROS1.types[value.__msgtype__](*(given[name.lower()] for name in names))


def write(path, messages):
    """ROS 1 for a name in .bag, MCAP for one in _mcap, and else SQLite."""
    ros1 = path.suffix == ".bag"
    storage = rosbag2.StoragePlugin["MCAP" if path.name.endswith("_mcap") else "SQLITE3"]
    writer = (
        rosbag1.Writer(path) if ros1 else rosbag2.Writer(path, version=8, storage_plugin=storage)
    )
    connections = {}
    with writer:
        for topic, received, message in messages:
            kind, store = message.__msgtype__, ROS1 if ros1 else TYPESTORE
            if topic not in connections:
                connections[topic] = writer.add_connection(topic, kind, typestore=store)
            data = (
                ROS1.serialize_ros1(as_ros1(message), kind)
                if ros1
                else TYPESTORE.serialize_cdr(message, kind)
            )
            writer.write(connections[topic], received, data)
    return path


@pytest.fixture
def record(tmp_path, frames, rig):
    def recorded(layout, name="bag", turn=(0, 0, 0), edit=lambda key, message: None, tf=True):
        """`turn` is the LiDAR's roll, pitch and yaw, in degrees. `edit` changes each message."""
        level = np.eye(4)
        level[:3, 3] = 1.0, 0.0, rig.lidar.height
        lidar = level.copy()
        lidar[:3, :3] = Rotation.from_euler("xyz", turn, degrees=True).as_matrix()
        poses = {"points": lidar, "image": level @ np.linalg.inv(rig.main_camera.from_lidar)}
        placed = {layout[key][1]: pose for key, pose in poses.items() if key in layout}
        messages = [("/tf_static", frames[0].stamp, transforms(placed))] if tf else []
        for frame in frames:
            scan = np.column_stack([frame.scan[:, :3] @ lidar[:3, :3], frame.scan[:, 3]])
            for topic, kind, stamp, data in frame_messages(replace(frame, scan=scan), rig):
                if (key := topic.rpartition("/")[2]) in layout:
                    message = TYPESTORE.deserialize_cdr(data, kind)
                    message.header.frame_id = layout[key][1]
                    edit(key, message)
                    messages.append((layout[key][0], stamp, message))
        return write(tmp_path / name, messages)

    return recorded


def opened(bag):
    notes = []
    recording, rig = open_source(str(bag), note=notes.append)
    return list(recording.frames(rig.camera_names)), rig, " ".join(notes)


def replayed(mlsf, bag, *options):
    out = Path(f"{bag}_out")
    outcome = mlsf("replay", bag, "--out", out, *options)
    assert outcome.status == 0, outcome.err
    return [json.loads(line) for line in (out / "frames.jsonl").read_text().splitlines()]


def assert_sees_as(found, expected, frames, read):
    ours, theirs = found.prepare(read[0]).scan, frames[0].scan
    np.testing.assert_allclose(ours, theirs, atol=1e-3)
    ahead = theirs[theirs[:, 0] > 5]
    pixels = [rig.main_camera.project(ahead)[0] for rig in (found, expected)]
    np.testing.assert_allclose(*pixels, atol=0.1)


def like_kittis_converters(key, message):
    if key == "camera_info":  # K and D are the raw lens's, and P repeats the camera's offset
        message.k = np.array([959.8, 0, 696.0, 0, 956.9, 224.2, 0, 0, 1])
        message.d = np.array([-0.37, 0.2, 0.001, 0.0, -0.07])
        message.p = message.p + 44.86 * np.eye(12)[3]
        message.width, message.height = message.height, message.width


@pytest.mark.parametrize(
    ("layout", "name", "tf"),
    [
        (KITTI2BAG, "kitti.bag", True),
        (KITTI2MCAP, "kitti_mcap", True),
        (KITTI2MCAP, "bare_mcap", False),
        (KITTI_PUBLISHERS, "bag", False),
    ],
)
def test_the_kitti_converters_layouts_give_kittis_rig(record, frames, rig, layout, name, tf):
    read, found, _ = opened(record(layout, name, edit=like_kittis_converters, tf=tf))
    assert_sees_as(found, rig, frames, read)
    assert found.main_camera.lens is None
    assert [list(frame.images) for frame in read] == [["image_02"]] * len(frames)
    assert (read[0].ego.velocity is None) == ("twist" not in layout)


@pytest.mark.parametrize("turn", [(0, 0, 0), (0, 15, 0), (180, 0, 90)])
def test_a_lidar_at_any_angle_is_levelled_by_its_transform(record, frames, rig, turn):
    read, found, _ = opened(record(OWN, turn=turn))
    assert_sees_as(found, rig, frames, read)
    assert (found.lidar.frame, found.camera_names) == ("top", ("front",))
    assert found.lidar.height == pytest.approx(rig.lidar.height, abs=0.03)
    assert read[0].ego.velocity == pytest.approx(frames[0].ego.velocity)


def test_a_tilted_lidar_without_transforms_is_levelled_by_the_road(record, rig):
    _, found, notes = opened(record({"points": OWN["points"]}, turn=(0, 12, 0), tf=False))
    assert np.degrees(found.lidar.roll_pitch_yaw) == pytest.approx((0, 12, 0), abs=0.3)
    assert found.lidar.height == pytest.approx(rig.lidar.height, abs=0.03)
    assert "taken to face forward" in notes


def test_results_are_in_the_frame_of_a_turned_lidar(mlsf, record):
    straight, turned = (
        replayed(mlsf, record(OWN, f"yaw_{yaw}", (0, 0, yaw)), "--topology", "lidar")[-1]
        for yaw in (0, 90)
    )
    car = min((item["position"] for item in straight["objects"]), key=lambda p: abs(p[1]))
    expected = np.array([car[1], -car[0], car[2]])
    assert min(np.linalg.norm(item["position"] - expected) for item in turned["objects"]) < 0.1


@pytest.mark.parametrize(
    ("kept", "sensor"), [(["points"], "lidar"), (["image", "camera_info"], "camera")]
)
def test_a_bag_of_one_sensor_finds_objects_and_says_what_it_lacks(mlsf, record, kept, sensor):
    last = replayed(mlsf, record({key: OWN[key] for key in kept}))[-1]
    assert {name for item in last["objects"] for name in item["sensors"]} == {sensor}
    assert ("no camera" if sensor == "lidar" else "no LiDAR") in last["alert"]["reason"]


@pytest.mark.parametrize("zero", ["k", "p"])
def test_a_camera_info_with_one_empty_matrix_is_used_with_a_warning(record, rig, zero):
    def edit(key, message):
        if key == "camera_info":
            setattr(message, zero, getattr(message, zero) * 0)

    _, found, notes = opened(record(OWN, edit=edit))
    np.testing.assert_allclose(found.main_camera.intrinsics, rig.main_camera.intrinsics)
    assert "K or P is zero" in notes


@pytest.mark.parametrize("astray", ["image", "points", "twist"])
def test_what_the_note_on_an_offset_suggests_corrects_it(mlsf, record, frames, astray):
    def edit(key, message):
        message.header.stamp.sec += 37 * (key == astray)

    bag, notes = record(OWN, edit=edit), []
    list(open_source(str(bag), note=notes.append)[0].frames(["front"]))
    suggested = ",".join(re.findall(r"sync.clocks .* to (\S+), or to receipt", "\n".join(notes)))
    for clocks in (suggested, "receipt", f"{OWN[astray][0]}=receipt"):
        recording, _ = open_source(str(bag), sync=SyncSettings(clocks=clocks), note=notes.append)
        read = list(recording.frames(["front"]))
        assert [frame.images["front"].stamp for frame in read] == [frame.stamp for frame in read]
        assert [frame.ego.velocity is not None for frame in read] == [True] * len(frames)


def test_a_correction_of_clocks_is_checked(mlsf, record, tmp_path):
    command = ("replay", record({"points": OWN["points"]}), "--out", tmp_path / "out", "--clocks")
    assert "sync.clocks: 'top=soon' is not TOPIC=SECONDS" in mlsf(*command, "top=soon").err
    assert "there is no topic /tpo" in mlsf(*command, "tpo=1, top/points = 0.5").err
    assert (
        json.loads((tmp_path / "out/frames.jsonl").read_text().split("\n")[0])["stamp"] % 1 == 0.5
    )


def test_a_camera_on_another_clock_is_named_and_the_lidar_carries_on(record, frames):
    def edit(key, message):
        message.header.stamp.sec += 37 * (key in ("image", "camera_info"))

    read, _, notes = opened(record(OWN, edit=edit))
    assert [frame.stamp for frame in read] == [frame.stamp for frame in frames]
    assert all(frame.scan is not None and not frame.images for frame in read)
    assert "/front/image_rect" in notes
    assert "37" in notes


def test_a_choice_between_two_lidars_is_asked_for(mlsf, tmp_path, frames, rig):
    _, kind, stamp, data = next(m for m in frame_messages(frames[0], rig) if m.topic == "points")
    cloud = TYPESTORE.deserialize_cdr(data, kind)
    bag = write(tmp_path / "two", [("/left", stamp, cloud), ("/right", stamp + SECOND, cloud)])
    refusal = mlsf("replay", bag, "--out", tmp_path / "out")
    assert refusal.status == 2
    assert "choose with --points: /left, /right" in " ".join(refusal.err.split())
    assert len(replayed(mlsf, bag, "--points", "/right")) == 1


def test_text_from_a_bag_stays_text(mlsf, record, tmp_path):
    def edit(key, message):
        message.header.frame_id = "[red]top\x1b[2J"

    outcome = mlsf("replay", record({"points": OWN["points"]}, edit=edit), "--out", tmp_path / "o")
    assert "[red]top" in outcome.err
    assert "\x1b[2J" not in outcome.err + outcome.out


def test_a_real_ouster_recording_gives_objects(mlsf, data, tmp_path):
    outcome = mlsf("replay", data / "samples/ouster_os1_ros1.mcap", "--out", tmp_path / "out")
    assert outcome.status == 0, outcome.err
    last = json.loads((tmp_path / "out/frames.jsonl").read_text().splitlines()[-1])
    assert {tuple(item["sensors"]) for item in last["objects"]} == {("lidar",)}
