"""Six cameras and two LiDARs, with a car and a pedestrian that circle the vehicle."""

import json
from dataclasses import replace
from functools import cache
from itertools import islice

import numpy as np
import pytest

from calibration.rig_file import read_rig
from calibration.sectors import sectors
from mlsf_core.geometry import corners, pair_iou
from mlsf_core.types import (
    CAR,
    PEDESTRIAN,
    SECOND,
    UNKNOWN,
    Detection,
    Detections,
    EgoMotion,
    HealthStatus,
    Image,
    Level,
    Object3D,
    Objects,
    Sensor,
)
from mlsf_perception.detection.camera_choice import LeadCameras, SectorScheduler
from mlsf_perception.fusion.central import CentralFusion
from mlsf_perception.fusion.settings import FusionSettings
from mlsf_perception.lidar.clusterer import Clusterer
from mlsf_pipeline import Config, Pipeline
from mlsf_pipeline.recordings.simulator.drives import CirclingDrive
from mlsf_pipeline.results import frame_record
from mlsf_pipeline.views.dashboard import draw_dashboard

DRIVE = CirclingDrive(seed=0, lap_time=9.0)
RIG = DRIVE.rig()
LIDAR = frozenset({Sensor.LIDAR})
BLANK = np.broadcast_to(np.uint8(0), (288, 640, 3))
# The frames in which the trackers prove that each moves.
START = 6
# Degrees from straight ahead: what is lost with each sensor, and a road user's length around it.
SECTORS = {"front": (0, 40), "rear_left": (120, 40), "main": (0, 115), "rear_lidar": (180, 115)}


def truth(number):
    scene = DRIVE.scene(number / 10)
    return [scene.box(actor, RIG.lidar.height) for actor in scene.actors]


@cache
def frames():
    return [
        replace(frame, images=dict.fromkeys(RIG.camera_names, Image(frame.stamp, BLANK)))
        for frame in DRIVE.frames([])
    ]


@cache
def clusters(lidars):
    """By stamp."""
    clusterer = Clusterer(RIG, Config().clusterer)
    scans = (RIG.prepare(replace(without(frame, lidars), images={})) for frame in frames())
    return {frame.stamp: clusterer(frame.stamp, frame.scan) for frame in scans}


def without(frame, sensor):
    return replace(
        frame,
        scan=None if sensor == "main" else frame.scan,
        scans={name: cloud for name, cloud in frame.scans.items() if name != sensor},
        images={name: image for name, image in frame.images.items() if name != sensor},
    )


class TrueBoxes:
    """In place of the network: it misses a tenth, and whatever shows less than half of itself."""

    def __init__(self):
        self.lead, self.looked = LeadCameras(RIG), []

    def depth_mapper(self, scan):
        return None

    sector_maps = depth_mapper

    def __call__(self, stamp, images, depth_map, sector_maps):
        number = round(10 * (stamp - SECOND) / SECOND)
        self.looked.append(set(images))
        return {
            c.name: Detections(stamp, c.name, self._boxes(c, number, seed), leads=True)
            if c.name in images
            else Detections(stamp, c.name, has_image=False)
            for seed, c in enumerate(RIG.cameras)
        }

    def _boxes(self, camera, number, seed):
        rng, found = np.random.default_rng([seed, number]), []
        for item in truth(number):
            if camera.sees(*camera.project(np.array([item.position])))[0] and rng.random() > 0.1:
                box = rng.normal(camera.project_box(corners(item)), 2.0)
                found.append(Detection(tuple(box.tolist()), item.label, 0.75))
        return tuple(found)


def drive(topology, lost=None, **settings):
    """The results, and in each frame the cameras that were looked at."""
    found, detector = clusters(lost if lost in RIG.lidar_topics else None), TrueBoxes()
    config = Config().updated({"sensor_monitor.checks": False, **settings}, "")
    stand_ins = {"detector": detector, "clusterer": lambda stamp, _: found[stamp]}
    pipeline = Pipeline(RIG, config, topology, algorithms=stand_ins)
    return [pipeline.step(without(frame, lost)) for frame in frames()], detector.looked


def followed(results, which):
    """For each frame after the start: its number, the road user, and the tracks on it."""
    for number, result in enumerate(results[START:], START):
        item = truth(number)[which]
        reach = item.size[0] / 2 + 0.7
        near = [
            track
            for track in result.tracks.items
            if np.linalg.norm(np.subtract(track.position, item.position)) < reach
        ]
        yield number, item, near


def assert_one_id_and_class(results):
    for which, label in enumerate((CAR, PEDESTRIAN)):
        seen = {tuple((t.id, t.label) for t in near) for *_, near in followed(results, which)}
        assert [[name for _, name in tracks] for tracks in seen] == [[label]]


@pytest.mark.parametrize("topology", ["ocsf", "odsf"])
def test_each_keeps_one_id_and_its_class_and_names_its_camera(topology):
    results, _ = drive(topology)

    assert_one_id_and_class(results)
    assert not any(camera.status for result in results for camera in result.cameras)
    cameras = set()
    for number, item, (track,) in followed(results, 0):
        name, box, _ = track.seen_in
        cameras.add(name)
        assert pair_iou(box, RIG.camera(name).project_box(corners(item))) > 0.4
        if track.box:  # which stays the main camera's
            assert abs(np.arctan2(item.position[1], item.position[0])) < np.radians(55)
        records = frame_record(number, results[number])["objects"]
        (record,) = (each for each in records if each["id"] == track.id)
        assert (record["camera"], record["camera_box"]) == (name, pytest.approx(box, abs=0.06))
    assert cameras == set(RIG.camera_names)


@pytest.mark.parametrize("topology", ["ocsf", "odsf"])
@pytest.mark.parametrize("lost", SECTORS)
def test_a_lost_sensor_costs_only_its_own_sector(topology, lost):
    results, _ = drive(topology, lost)

    middle, half = SECTORS[lost]
    for which in (0, 1):
        ids, is_named = set(), False
        for _, item, near in followed(results, which):
            bearing = np.degrees(np.arctan2(item.position[1], item.position[0]))
            if abs((bearing - middle + 180) % 360 - 180) < half:
                ids.clear()
                continue
            assert [track.label for track in near] == [item.label]
            ids, is_named = ids | {near[0].id}, True
            assert len(ids) == 1
        assert is_named
    failed = {c.camera for result in results for c in result.cameras if c.status}
    assert failed == {lost} & set(RIG.camera_names)


@pytest.mark.parametrize("topology", ["ocsf", "odsf"])
def test_cameras_take_turns_and_none_is_failed_for_it(topology):
    results, looked = drive(topology, **{"detector.further_sectors": 2})

    assert all(len(cameras) == 3 and "front" in cameras for cameras in looked)
    assert all(set().union(*looked[n : n + 3]) == set(RIG.camera_names) for n in range(50))
    assert not any(camera.status for result in results for camera in result.cameras)
    assert_one_id_and_class(results)


@pytest.mark.parametrize(
    ("ego", "first"),
    [(EgoMotion((-2.0, 0.0)), "rear"), (EgoMotion((5.0, 0.0), 0.6), "front_left")],
)
def test_the_camera_that_faces_the_path_goes_first_and_starves_no_other(ego, first):
    turns = SectorScheduler(RIG)
    rests = [turns.resting(2, ego) for _ in range(8)]
    assert not any(first in resting for resting in rests)
    assert not set.intersection(*map(set, rests[-4:]))


def test_as_many_sectors_are_looked_at_as_fit_into_the_time():
    turns = SectorScheduler(RIG)
    assert turns.affordable(0.08) == 5
    turns.record_time(0.15, 5)
    assert [turns.affordable(budget) for budget in (0.01, 0.08, 0.16)] == [1, 2, 5]


def test_a_camera_that_sends_nothing_fails_whether_it_is_its_turn_or_not():
    config = Config().updated({"detector.further_sectors": 1}, "")
    pipeline = Pipeline(RIG, config, "camera", algorithms={"detector": TrueBoxes()})
    *_, last = (pipeline.step(without(frame, "rear")) for frame in frames()[:3])
    assert {c.camera: c.status for c in last.cameras if c.status} == {"rear": HealthStatus.FAILED}


def test_cameras_that_look_elsewhere_do_not_make_the_road_ahead_safe():
    pipeline = Pipeline(RIG, topology="camera", algorithms={"detector": TrueBoxes()})
    results = [pipeline.step(without(frame, "front")) for frame in frames()[:5]]
    assert {result.alert.level for result in results} == {Level.UNAVAILABLE}
    assert results[-1].tracks.items


def test_cameras_that_look_the_same_way_are_one_sector():
    assert list(map(len, sectors(read_rig("kitti")).values())) == [4]
    front, *others = RIG.cameras
    tele = replace(
        front, name="tele", intrinsics=front.intrinsics * [[3, 1, 1], [1, 3, 1], [1] * 3]
    )
    assert sectors(replace(RIG, cameras=(front, tele, *others)))["front"] == ("front", "tele")
    assert len(sectors(replace(RIG, cameras=(tele, front)))) == 2


def behind(x, y=0.0, size=(4.0, 1.7, 1.4)):
    return Object3D((x, y, size[2] / 2 - RIG.lidar.height), size, sensors=LIDAR)


@pytest.mark.parametrize(
    ("changes", "others", "is_clear"),
    [
        ({}, [], True),
        ({"has_image": False}, [], False),
        ({"bad_regions": ((200, 0, 440, 288),)}, [], False),
        ({"bad_regions": ((0, 0, 200, 288),)}, [], True),
        ({}, [behind(-8, size=(3.0, 2.4, 3.0))], False),
        ({}, [behind(-30, size=(3.0, 9.0, 5.0))], True),
    ],
)
def test_silence_is_evidence_only_where_a_camera_works_and_can_see(changes, others, is_clear):
    seen, found = [Detections(0, "rear", **changes)], Objects(0, (behind(-20), *others), LIDAR)
    item = CentralFusion(RIG, FusionSettings())(0, None, seen, found, True).items[0]
    assert (item.label, item.box, item.seen_in.camera) == (UNKNOWN, None, "rear")
    assert item.seen_in.is_clear == is_clear


@pytest.mark.parametrize("pieces", [0, 1, 2])
def test_a_car_that_two_cameras_show_comes_out_once(pieces):
    car = behind(0, 7)
    halves = (behind(x, 7, (1.7, 1.7, 1.4)) for x in (-1.15, 1.15))
    found = [None, Objects(0, (car,), LIDAR), Objects(0, tuple(halves), LIDAR)][pieces]
    seen = [
        Detections(0, c.name, (Detection(box, CAR, 0.9),))
        for c in RIG.cameras
        if (box := c.project_box(corners(car)))
    ]
    (item,) = CentralFusion(RIG, FusionSettings())(0, None, seen, found, True).items
    assert (len(seen), item.label) == (2, CAR)
    assert item.position == pytest.approx(car.position, abs=0.3 if pieces else 1.5)


def test_the_network_hands_a_car_from_one_camera_to_the_next_and_the_video_shows_all():
    pipeline = Pipeline(RIG)
    for frame in islice(DRIVE.frames(RIG.camera_names), 14):
        result = pipeline.step(frame)
        assert not any(camera.status for camera in result.cameras)
        if not frame.number:
            first = next(track for track in result.tracks.items if track.label == CAR)
    (last,) = (track for track in result.tracks.items if track.label == CAR)
    assert (first.seen_in.camera, last.seen_in.camera) == ("rear_right", "front_right")
    assert last.id == first.id
    json.dumps(frame_record(0, result))

    judged = result.tracks, result.alert, result.cameras
    whole = draw_dashboard(RIG, frame, *judged, None)
    for name in RIG.camera_names:
        assert (draw_dashboard(RIG, without(frame, name), *judged, None) != whole).any()
    assert (draw_dashboard(RIG, frame, Objects(0), *judged[1:], None) != whole)[400:].any()
