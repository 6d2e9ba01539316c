from dataclasses import replace

import cv2
import numpy as np
import pytest

from fault_monitor.camera.monitor import FaultMonitor
from fault_monitor.camera.settings import MonitorSettings
from fault_monitor.camera.symptoms import Blocks
from mlsf_core.geometry import box_area
from mlsf_core.types import SECOND, Detections, EgoMotion, HealthStatus, Objects, Sensor
from mlsf_perception.detection.survey import GRID, survey
from mlsf_pipeline.recordings.faults.injection import Fault
from mlsf_pipeline.recordings.files.sensor_files import read_image
from mlsf_pipeline.recordings.kitti.drive import KittiDrive
from mlsf_pipeline.recordings.simulator.world import WALL, Actor

OK, DEGRADED, FAILED = HealthStatus
FAULTS = [
    ("out_of_focus=16", FAILED, "out of focus"),
    ("scrambled=0.4", FAILED, "scrambled"),
    ("blurred=12", FAILED, "blurred"),
    ("blurred=2", DEGRADED, "blurred"),
    ("dark=0.1", DEGRADED, "dark"),
    ("dark=0.04", DEGRADED, "dark"),
    ("dark=0", FAILED, "blocked"),
    ("glare=0.5", DEGRADED, "glare"),
    ("blocked=0.42", DEGRADED, "blocked"),
    ("blocked=1", FAILED, "blocked"),
    ("noisy=60", FAILED, "noisy"),
    ("frozen", FAILED, "frozen"),
    ("missing", FAILED, "no image"),
]


@pytest.fixture(scope="module")
def photos(clip):
    return [frame.images["image_02"].pixels for frame in KittiDrive(clip).frames(["image_02"])]


def watch(rig, images, speed=5.0, sensors=frozenset(Sensor)):
    """A lone camera's boxes and health after the last image, on a road without tracks."""
    monitor, tracks = FaultMonitor(rig.select("main"), MonitorSettings()), None
    for number, image in enumerate(images, 1):
        stamp, looks = number * SECOND // 10, None if image is None else survey(image)
        seen = Detections(stamp, "image_02", has_image=image is not None, survey=looks)
        boxes, (health,), _ = monitor.update(stamp, {"image_02": seen}, tracks, ())
        tracks = Objects(stamp, (), sensors, EgoMotion((speed, 0.0)))
    return boxes, health


@pytest.mark.parametrize(("fault", "status", "cause"), FAULTS)
def test_a_lone_simulated_cameras_fault_is_named_and_cleared(street, fault, status, cause):
    road = street(1, cars=((30, 0), (24, 7), (26, -7)), speed=8)
    for _ in range(5):
        road.step({"main": (earlier := road.image())})
        assert road.health["main"].status is OK
    for number in range(5):
        image = Fault.parse(fault).apply(road.image(), earlier, number)
        boxes = road.step({"main": image}, main=None if image is None else road.boxes())
    assert (road.health["main"].status, road.health["main"].cause) == (status, cause)
    assert status is DEGRADED or not boxes.has_image
    for _ in range(6):
        boxes = road.step({"main": road.image()})
    assert road.health["main"] == replace(road.health["main"], status=OK, cause="", bad_regions=())
    assert boxes.has_image


@pytest.mark.parametrize(("fault", "status", "cause"), FAULTS)
def test_a_lone_real_cameras_fault_is_named_without_any_track(rig, photos, fault, status, cause):
    spoilt = [Fault.parse(fault).apply(photos[n], photos[4], n) for n in range(5, 10)]
    _, health = watch(rig, photos[:5] + spoilt)
    assert (health.status, health.cause) == (status, cause)


@pytest.mark.parametrize("count", [2, 6])
def test_only_the_faulty_cameras_of_a_rig_are_blamed(street, count):
    road = street(count, cars=((22, 0), (8, 9), (-12, 1)), speed=10)
    faulty = road.rig.camera_names[1::4]
    for number in range(4):
        images = {name: road.image(name) for name in road.rig.camera_names}
        road.step(
            images | {c: Fault.parse("scrambled").apply(images[c], None, number) for c in faulty}
        )
    assert {c: state.status for c, state in road.health.items() if state.status} == dict.fromkeys(
        faulty, FAILED
    )
    assert all(road.health[name].confidence == 0 for name in faulty)


@pytest.mark.parametrize(
    "scene",
    [
        pytest.param({"cars": ()}, id="standing on an empty road"),
        pytest.param({"cars": [(5.5, 0)]}, id="standing close behind a car"),
        pytest.param({"cars": (), "others": [Actor(WALL, (3.5, 0), (0.4, 30, 6))]}, id="at a wall"),
        pytest.param(
            {"cars": (), "speed": 120, "others": [Actor(WALL, (0, -3), (9000, 0.4, 6))]},
            id="along a wall at one dash a frame",
        ),
    ],
)
def test_flat_and_unchanging_images_of_such_a_scene_are_no_fault(street, scene):
    road = street(1, **scene)
    for _ in range(8):
        road.step({"main": road.image()})
        assert road.health["main"].status is OK


def test_a_repeated_photo_is_frozen_unless_the_lidar_finds_all_still(rig, photos):
    assert watch(rig, photos[:1] * 6, speed=0)[1].status is OK
    assert watch(rig, photos[:1] * 6, 0, frozenset({Sensor.CAMERA}))[1].cause == "frozen"
    hissing = [Fault.parse("noisy=1.5").apply(photos[0], None, n) for n in range(6)]
    assert watch(rig, hissing, speed=0)[1].status is OK
    assert watch(rig, hissing, speed=5)[1].cause == "frozen"


def test_the_mouth_of_a_tunnel_from_either_side_fails_no_camera(rig, photos):
    for inside, outside in ((0, None), (255, 3)):
        images = [p.copy() if outside is None else np.full_like(p, outside) for p in photos[:9]]
        for number, image in enumerate(images):
            image[90 - 5 * number : 290, 450 - 9 * number : 800] = inside
        assert watch(rig, images)[1].status is DEGRADED


def test_bad_regions_cover_the_mud_and_no_more(rig, photos):
    muddy = [photo.copy() for photo in photos[:7]]
    for image in muddy:
        image[:, 920:] = 80
    boxes, health = watch(rig, muddy)
    assert health.bad_regions == (pytest.approx((931.5, 0, 1242, 375)),)
    assert boxes.has_image


def test_slices_of_rows_that_swap_places_are_found_through_jpeg(rig, photos):
    rows = np.arange(375)
    rows[120:240] = np.random.default_rng(0).permutation(rows[120:240].reshape(-1, 10)).ravel()
    packed = cv2.imdecode(cv2.imencode(".jpg", photos[0][rows])[1], cv2.IMREAD_COLOR)
    assert watch(rig, [packed])[1].cause == "scrambled"


def test_one_lost_image_is_forgiven_at_once_and_a_flickering_stream_is_not(rig, photos):
    assert watch(rig, [photos[0], None, photos[2]])[1].status is OK
    assert watch(rig, [None, None, None, photos[3], None, photos[5]])[1].status is FAILED


def test_hardly_any_photo_of_the_object_benchmark_is_suspected(rig, data):
    paths = sorted(data.glob("kitti/object/**/image_2/*"))[::6]
    statuses = [watch(rig, [read_image(path)] * 7, speed=0)[1].status for path in paths]
    assert FAILED not in statuses
    assert statuses.count(DEGRADED) <= 0.02 * len(paths)


@pytest.mark.parametrize("size", [(1, 1), (7, 300), (300, 7), (161, 19), (1601, 900)])
def test_an_image_of_any_size_is_surveyed(size):
    image = np.random.default_rng(0).integers(0, 256, (*size[::-1], 3), dtype=np.uint8)
    looks = survey(image)
    for values in (looks.brightness, looks.contrast, looks.sharpness, looks.grain, looks.disorder):
        assert (values.shape, values.dtype) == (GRID, np.float32)
    assert looks.brightness.mean() == pytest.approx(cv2.cvtColor(image, 7).mean(), abs=8)


@pytest.mark.parametrize("seed", range(10))
def test_rectangles_tile_a_mask_exactly(rig, seed):
    camera, mask = rig.main_camera, np.random.default_rng(seed).random(GRID) < 0.6
    blocks = Blocks(camera, rig.lidar.height)
    rectangles = np.array(blocks.rectangles(mask))
    assert box_area(rectangles).sum() == pytest.approx(mask.mean() * camera.width * camera.height)
    assert blocks.share_of_boxes(mask, rectangles) == pytest.approx(1)
