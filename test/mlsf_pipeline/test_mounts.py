"""A LiDAR at any mount, in any frame, with transforms that are missing, late, moving or wrong."""

from collections import Counter
from dataclasses import replace
from functools import cache

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from calibration.camera import OPTICAL_AXES
from calibration.poses import pose_matrix
from calibration.rig import Lidar
from calibration.rig_file import read_rig, write_rig
from mlsf_core.errors import InputError
from mlsf_core.pairing.synchroniser import SyncSettings
from mlsf_core.types import CAR, SECOND, EgoMotion, Frame, Image
from mlsf_pipeline import Pipeline
from mlsf_pipeline.recordings.bags.bag import Bag
from mlsf_pipeline.recordings.bags.messages import TYPESTORE, frame_messages
from mlsf_pipeline.recordings.bags.sensor_topics import TopicChoices
from mlsf_pipeline.recordings.bags.storage import StoredMessage
from mlsf_pipeline.recordings.simulator.lidar import SimulatedLidar
from mlsf_pipeline.recordings.simulator.world import SIZES, WALL, Actor, Scene

START, SPEED, PLACE = 1000 * SECOND, 12.0, (1.3, 0.2, 1.9)
KITTI = read_rig("kitti")
SMALL = replace(KITTI, cameras=(KITTI.main_camera.resized(124, 38),))
DRIVE, STAND = range(8), [0] * 8


@cache
def scan_at(step):
    """Towards a stopped car, between houses and posts, in the vehicle's axes."""
    rng = np.random.default_rng(0)
    sides = [(x + rng.uniform(0, 5), y) for x in range(-30, 60, 14) for y in (-1, 1)]
    houses = [Actor(WALL, (x, 13 * y), (rng.uniform(4, 8), 6, 6)) for x, y in sides]
    posts = [Actor(WALL, (x + 2, 6 * y), (0.4, 0.4, 4)) for x, y in sides]
    scene = Scene((Actor(CAR, (24.0, 0), SIZES[CAR]), *houses, *posts), (SPEED * step / 10, 0))
    return SimulatedLidar(PLACE[2])(scene, np.random.default_rng(step))[::3]


def pose(degrees=(0, 0, 0), position=PLACE):
    return pose_matrix(Rotation.from_euler("xyz", degrees, degrees=True).as_matrix(), position)


def looking(yaw):
    return pose((0, 0, yaw), (1.5, 0, 1.5)) @ pose_matrix(OPTICAL_AXES)


def make(kind, *fields):
    return TYPESTORE.types[kind.replace("/", "/msg/")](*fields)


class Recorded:
    """A storage whose clouds are in `frame`, which has the pose `mount` on the vehicle."""

    name = "bag"

    def __init__(self, mount, frame="top", steps=DRIVE, speed=None, cameras=None):
        self._entries = []
        for number, step in enumerate(steps):
            stamp, scan = START + number * SECOND // 10, scan_at(step).copy()
            placed = mount(step) if callable(mount) else mount
            scan[:, :3] = (scan[:, :3] + PLACE - placed[:3, 3]) @ placed[:3, :3]
            images = {"image_02": Image(stamp, np.zeros((38, 124, 3), np.uint8))}
            ego = EgoMotion(None if speed is None else (speed, 0.0))
            for each in frame_messages(Frame(number, stamp, scan, images, ego), SMALL):
                key = each.topic.rpartition("/")[2]
                frames = {"points": {"": frame}, "twist": {"": "base_link"}}.get(key)
                for name, frame_id in (frames or {f"/{c}": c for c in cameras or ()}).items():
                    message = TYPESTORE.deserialize_cdr(each.data, each.type)
                    message.header.frame_id = frame_id
                    self._entries.append((stamp, f"{name}/{key}", message))
        for name, yaw in (cameras or {}).items():
            self.link(frame, name, np.linalg.inv(mount) @ looking(yaw))

    def link(self, parent, child, matrix, topic="/tf_static", seconds=0.0):
        stamp = START + round(seconds * SECOND)
        header = make(
            "std_msgs/Header", make("builtin_interfaces/Time", *divmod(stamp, SECOND)), parent
        )
        turn = make("geometry_msgs/Quaternion", *Rotation.from_matrix(matrix[:3, :3]).as_quat())
        move = make("geometry_msgs/Transform", make("geometry_msgs/Vector3", *matrix[:3, 3]), turn)
        stamped = make("geometry_msgs/TransformStamped", header, child, move)
        self._entries.append((stamp, topic, make("tf2_msgs/TFMessage", [stamped])))
        return self

    def follow(self, parent, child, matrix_at):
        for step in DRIVE:
            self.link(parent, child, matrix_at(step), "/tf", step / 10)
        return self

    def messages(self, topics):
        for stamp, topic, message in sorted(self._entries, key=lambda entry: entry[0]):
            if topic in topics:
                yield StoredMessage(topic, stamp, lambda message=message: message)

    def open(self, rig=None):
        self.types = {topic: message.__msgtype__ for _, topic, message in self._entries}
        self.silent, self.problems = {}, []
        self.counts, notes = Counter(topic for _, topic, _ in self._entries), []
        bag = Bag(self, SyncSettings(), TopicChoices(), rig, notes.append)
        return bag, " ".join(notes)


def assert_is_placed(bag, within=0.15):
    """Its first scan comes to the stages as from a straight LiDAR."""
    levelled, true = bag.rig().prepare(next(bag.frames(()))).scan, scan_at(0)
    near = np.linalg.norm(true[:, :3], axis=1) < 10
    assert np.abs(levelled - true)[near].max() < within
    assert bag.rig().lidar.height == pytest.approx(PLACE[2], abs=within)


def driven(step):
    return pose(position=(SPEED * step / 10, 0, 0))


@pytest.mark.parametrize(
    ("frame", "height"), [("base_link", 0), ("base_link", 0.35), ("merged", 0)]
)
def test_the_lidar_is_found_in_a_cloud_whose_origin_is_on_or_near_the_road(frame, height):
    bag, notes = Recorded(pose(position=(0, 0, height)), frame, steps=[0]).open()
    assert_is_placed(bag)
    assert "by the scan" in notes


def test_a_transform_places_the_lidar_of_such_a_cloud_exactly():
    recorded = Recorded(np.eye(4), "base_link", steps=[0]).link("base_link", "lidar_top", pose())
    bag, notes = recorded.link("base_link", "laser_bumper", pose(position=(3.6, 0, 0.5))).open()
    assert_is_placed(bag, within=0.02)
    assert "at 'lidar_top'" in notes
    assert bag.rig().vehicle.centre_y == -PLACE[1]


def test_a_lidar_that_really_is_low_stays_where_it_is():
    scene = Scene([Actor(WALL, (x, y), (6, 6, 6)) for x in (-15, 0, 15) for y in (-12, 12)])
    scan = SimulatedLidar(0.5)(scene, np.random.default_rng(0))
    recorded = Recorded(pose(), steps=[])
    cloud = next(frame_messages(Frame(0, START, scan), KITTI))
    recorded._entries.append((START, "/points", TYPESTORE.deserialize_cdr(cloud.data, cloud.type)))
    lidar = recorded.open()[0].rig().lidar
    assert (lidar.height, lidar.origin) == (0.5, (0, 0, 0))


def test_a_cloud_in_base_link_gives_the_same_alerts_and_objects_in_that_frame(tmp_path):
    def last(bag):
        write_rig(bag.rig(), tmp_path / "rig.yaml")
        rig = read_rig(tmp_path / "rig.yaml")
        pipeline = Pipeline(rig)
        results = [pipeline.step(frame) for frame in bag.frames(())]
        objects = rig.mount.objects_to_lidar(results[-1].tracks).items
        car = next(item for item in objects if item.id == results[-1].alert.object_id)
        return [result.alert.level for result in results], car.position

    own = Recorded(pose(), speed=SPEED).link("base_link", "top", pose())
    alerts, car = last(own.open()[0])
    moved_alerts, moved_car = last(Recorded(np.eye(4), "base_link", speed=SPEED).open()[0])
    assert moved_alerts == alerts
    assert moved_car == pytest.approx(np.add(car, PLACE), abs=0.15)


@pytest.mark.parametrize("base", ["base_footprint", "robot1/base_link", "/ego_vehicle", "vehicle"])
def test_the_base_may_have_another_name(base):
    mount = pose((0, 0, 70))
    assert_is_placed(Recorded(mount, steps=[0]).link(base, "top", mount).open()[0], 0.02)


@pytest.mark.parametrize("where", ["repeated", "late", "under the world"])
def test_a_mount_is_found_wherever_the_transforms_hold_it(where):
    mount = pose((0, 0, 70))
    recorded = Recorded(mount, steps=STAND).link("base_link", "imu", pose())
    if where == "repeated":
        recorded.follow("base_link", "top", lambda _: mount).follow("odom", "base_link", driven)
    elif where == "late":
        recorded.link("base_link", "top", mount, seconds=40)
    else:
        recorded.follow("map", "base_link", driven)
        recorded.follow("map", "top", lambda step: driven(step) @ mount)
    assert_is_placed(recorded.open()[0], 0.02)


@pytest.mark.parametrize(("frame", "rig"), [("odom", None), ("odom", KITTI), ("start", None)])
def test_clouds_in_a_frame_that_the_vehicle_drives_through_are_refused(frame, rig):
    recorded = Recorded(lambda step: np.linalg.inv(driven(step)), frame)
    recorded.follow(frame, "base_link", driven)
    with pytest.raises(InputError, match=f"'{frame}', which is not fixed to the vehicle; choose"):
        recorded.open(rig)


def test_without_transforms_the_scans_tell_a_fixed_frame_from_one_that_is_only_named_so():
    with pytest.raises(InputError, match="not fixed to the vehicle"):
        Recorded(lambda step: np.linalg.inv(driven(step)), "map").open()
    assert_is_placed(Recorded(pose(), "map").open()[0])


@pytest.mark.parametrize(
    "turn",
    [(180, 0, 0), (0, 180, 0), (0, 0, 90), (0, 0, 180), (0, 0, -37), (0, 45, 0), (-90, 0, -90)],
)
@pytest.mark.parametrize("has_wrong_transform", [False, True])
def test_the_road_and_the_scenerys_motion_correct_a_mount(turn, has_wrong_transform):
    recorded = Recorded(pose(turn), speed=SPEED)
    bag, notes = (
        recorded.link("base_link", "top", pose()) if has_wrong_transform else recorded
    ).open()
    assert_is_placed(bag, within=0.3)
    assert ("against its transform from base_link" in notes) == has_wrong_transform
    assert next(bag.frames(())).ego.velocity == pytest.approx((SPEED, 0), abs=0.01)


def test_a_recording_that_starts_at_a_standstill_is_read_until_it_drives():
    assert_is_placed(Recorded(pose((0, 0, 90)), steps=[*[0] * 40, *DRIVE]).open()[0])


@pytest.mark.parametrize("speed", [None, -4.0])
def test_reversing_does_not_turn_a_lidar_round(speed):
    bag, _ = Recorded(pose(), steps=np.repeat([3, 2, 1, 0], 3).tolist(), speed=speed).open()
    assert bag.rig().mount.is_identity


@pytest.mark.parametrize(
    "cameras",
    [
        {"camera": 0},
        {"zed_left": 0, "zed_right": 0},
        {"rear": 180},
        {"cam_front": 0, "cam_left": 90, "cam_back": 180},
        {"front_left": 55, "front_right": -55},
        {"left": 90, "right": -90},
    ],
)
@pytest.mark.parametrize("yaw", [0, -90, 180])
def test_at_a_standstill_the_cameras_tell_forward(cameras, yaw):
    bag, _ = Recorded(pose((0, 0, yaw)), steps=[0], cameras=cameras).open()
    assert_is_placed(bag)


@pytest.mark.parametrize("cameras", [None, {"left": 90}, {"one": 90, "two": -90}])
def test_without_evidence_the_lidar_is_taken_to_face_forward(cameras):
    bag, notes = Recorded(pose(), steps=STAND, cameras=cameras).open()
    assert bag.rig().mount.is_identity
    assert "taken to face forward" in notes


def test_the_scenerys_motion_outweighs_a_camera_that_looks_aside():
    assert_is_placed(Recorded(pose(), cameras={"camera": -90}).open()[0])


def test_a_front_camera_that_contradicts_the_base_is_refused_until_a_drive_settles_it():
    def recorded(steps):
        mounted = Recorded(pose((0, 0, 90)), steps=steps, cameras={"front": 0})
        return mounted.link("base_link", "top", pose())

    with pytest.raises(InputError, match=r"name of front, forward is -90°.*correct the transforms"):
        recorded(STAND).open()
    camera = recorded(DRIVE).open()[0].rig().main_camera
    assert camera.from_lidar[2, :3] == pytest.approx((1, 0, 0), abs=0.01)


def test_a_typed_rig_is_held_against_the_road():
    def notes(mount, **typed):
        return Recorded(mount, steps=[0]).open(replace(KITTI, lidar=Lidar(**typed)))[1]

    assert not notes(pose((0, 17, 0)), height=1.9, roll_pitch_yaw=(0, 0.3, 0))
    assert "tilted by 34°" in notes(pose((0, 17, 0)), height=1.9, roll_pitch_yaw=(0, -0.3, 0))
    assert "lidar.origin" in notes(np.eye(4), height=1.9)
    assert not notes(np.eye(4), height=1.9, origin=PLACE)
    with pytest.raises(InputError, match=r"lidar.roll_pitch_yaw.*degrees"):
        notes(pose((0, 4, 0)), height=1.9, roll_pitch_yaw=(0, 4, 0))
