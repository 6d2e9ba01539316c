from concurrent.futures import ThreadPoolExecutor

import cv2
import numpy as np
import pytest

from mlsf_core.errors import InputError
from mlsf_core.geometry import box_iou, corners
from mlsf_perception.detection.detector import Detector
from mlsf_perception.detection.settings import DetectorSettings
from mlsf_perception.detection.suppression import Candidates, suppress
from mlsf_pipeline.recordings.simulator.camera import SimulatedCamera
from mlsf_pipeline.recordings.simulator.lidar import SimulatedLidar
from mlsf_pipeline.recordings.simulator.world import SIZES, Actor, Scene

SCENE = Scene(
    (
        Actor("car", (20.0, 0.0), SIZES["car"]),
        Actor("pedestrian", (14.0, -4.0), SIZES["pedestrian"], np.pi / 2, (200, 60, 60)),
        Actor("cyclist", (16.0, 5.0), SIZES["cyclist"], np.pi / 2, (230, 170, 30)),
    )
)


@pytest.fixture(scope="module")
def detector(rig):
    return Detector(rig.select("main"), DetectorSettings())


@pytest.fixture(scope="module")
def image(rig):
    return SimulatedCamera(rig.main_camera, rig.lidar.height)(SCENE)


@pytest.fixture(scope="module")
def depth_map(rig, detector):
    return detector.depth_mapper(SimulatedLidar(rig.lidar.height)(SCENE, np.random.default_rng(0)))


def best_match(rig, found, actor):
    true_box = rig.main_camera.project_box(corners(SCENE.box(actor, rig.lidar.height)))
    overlaps = box_iou([item.box for item in found.items], true_box)[:, 0]
    assert overlaps.max(initial=0) > 0.5
    return max(
        (item for item, o in zip(found.items, overlaps, strict=True) if o > 0.5),
        key=lambda i: i.score,
    )


@pytest.mark.parametrize("actor", SCENE.actors, ids=lambda actor: actor.kind)
def test_the_shipped_model_finds_and_ranges_a_road_user(rig, detector, image, depth_map, actor):
    found = best_match(rig, detector(0, {"image_02": image}, depth_map)["image_02"], actor)
    assert found.label == actor.kind
    near_side = corners(SCENE.box(actor, rig.lidar.height))[:, 0].min() - 0.27
    assert found.depth == pytest.approx(near_side, abs=0.5)


@pytest.mark.parametrize("trouble", ["no scan", "black image", "half size", "cropped a little"])
def test_it_still_finds_the_car(rig, detector, image, depth_map, trouble):
    inputs = {
        "no scan": (image, None),
        "black image": (np.zeros_like(image), depth_map),
        "half size": (cv2.resize(image, (621, 188)), depth_map),
        "cropped a little": (image[:370, :1224], depth_map),
    }
    pixels, depths = inputs[trouble]
    found = detector(0, {"image_02": rig.main_camera.rectify(pixels)}, depths)["image_02"]
    assert best_match(rig, found, SCENE.actors[0]).label == "car"


def test_a_missing_image_is_not_an_empty_road(detector):
    assert not detector(0, {}, None)["image_02"].has_image


def test_a_helper_thread_changes_no_box(rig, depth_map):
    images = {c.name: SimulatedCamera(c, rig.lidar.height)(SCENE) for c in rig.cameras}
    with ThreadPoolExecutor(1) as helper:
        helped = Detector(rig, DetectorSettings(), executor=helper)(0, images, depth_map)
    alone = Detector(rig, DetectorSettings())(0, images, depth_map)
    assert list(helped) == list(rig.camera_names)
    assert all(helped[name].items == alone[name].items != () for name in images)


def test_an_image_of_another_camera_is_refused(rig):
    with pytest.raises(InputError, match="image_02: an image of 640x480 does not fit"):
        rig.main_camera.rectify(np.zeros((480, 640, 3), np.uint8))


def test_suppression_averages_duplicates_and_keeps_neighbours():
    boxes = np.array([[0, 0, 100, 50], [4, 0, 104, 50], [60, 0, 160, 50], [0, 0, 60, 50]])
    kept = suppress(Candidates(boxes, np.array([0, 0, 0, 1]), np.array([0.9, 0.9, 0.5, 0.4])), 0.55)
    assert kept.boxes.tolist() == [[2, 0, 102, 50], [60, 0, 160, 50], [0, 0, 60, 50]]
    assert kept.scores.tolist() == [0.9, 0.5, 0.4]
