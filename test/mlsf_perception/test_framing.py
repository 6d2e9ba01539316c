from dataclasses import replace

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from calibration.camera import OPTICAL_AXES, Camera
from mlsf_perception.detection.depth_map import DepthMapper, ImagePoints, aligned_map
from mlsf_perception.detection.framing import horizon_framing
from mlsf_perception.detection.model_spec import ModelSpec
from mlsf_perception.detection.suppression import Candidates

SIZE, EXTENT = (960, 288), (1920, 1200)


def camera(focal_length=1800.0, pitch=0.0):
    intrinsics = np.array([[focal_length, 0, 960], [0, focal_length, 600], [0, 0, 1]])
    pose = np.eye(4)
    pose[:3, :3] = (Rotation.from_euler("y", pitch).as_matrix() @ OPTICAL_AXES).T
    return Camera("front", *EXTENT, intrinsics, pose)


def shown(view, box):
    """What a perfect network would report of a box in this view."""
    cut = np.clip(box, np.tile(view.window[:2], 2), np.tile(view.window[2:], 2)).reshape(2, 2)
    return ((cut - view.window[:2]) * view.zoom + view.place[:2]).ravel()


def merged(framing, box, coarse, fine):
    boxes = np.array([shown(framing.overview, box), shown(framing.band, box)])
    scores = np.array([coarse, fine])
    return framing.merge(Candidates(boxes, np.ones(2, int), scores).take(scores > 0), 0.55)


@pytest.mark.parametrize("extent", [(1242, 375), (1224, 370), (4000, 300), (1, 1000), (3, 2)])
def test_a_wide_image_is_shown_whole_and_an_odd_one_at_all(extent):
    framing = horizon_framing(extent, SIZE, None)
    assert (framing is None) == (extent[0] > 3 * extent[1])
    if framing:
        assert framing.image(np.full((*extent[::-1], 3), 255, np.uint8)).any()


@pytest.mark.parametrize("extent", [EXTENT, (1280, 720), (640, 480)])
def test_an_ordinary_image_fills_the_input(extent):
    canvas = horizon_framing(extent, SIZE, None).image(np.full((*extent[::-1], 3), 255, np.uint8))
    assert (canvas > 0).mean() > 0.85


@pytest.mark.parametrize("pitch", [-0.08, 0.0, 0.1])
def test_the_band_follows_the_horizon(pitch):
    window = horizon_framing(EXTENT, SIZE, camera(pitch=pitch)).band.window
    assert window[1::2].mean() == pytest.approx(600 - 1800 * np.tan(pitch), abs=1)


def test_a_wide_lens_is_enlarged_more():
    wide, narrow = (horizon_framing(EXTENT, SIZE, camera(f)).band for f in (900, 2500))
    assert wide.zoom[0] > 1.2 * narrow.zoom[0]
    assert narrow.window[::2].tolist() == [0, 1920]


@pytest.mark.parametrize("top", range(20, 900, 37))
@pytest.mark.parametrize("height", [90, 290])
def test_a_pedestrian_comes_back_once_and_whole_wherever_the_band_cuts(top, height):
    box = [800, top, 900, top + height]
    found = merged(horizon_framing(EXTENT, SIZE, None), box, 0.7, 0.8)
    whole = found.take(found.boxes[:, 3] > found.boxes[:, 1])
    assert whole.boxes == pytest.approx(np.array([box]), abs=12)


def test_a_near_pedestrian_is_not_lost_to_the_band():
    box = [700, 30, 1100, 1190]
    assert merged(horizon_framing(EXTENT, SIZE, None), box, 0.6, 0.9).boxes == pytest.approx(
        np.array([box])
    )


def test_a_cut_box_stays_if_the_overview_has_none():
    assert merged(horizon_framing(EXTENT, SIZE, None), [700, 900, 760, 1050], 0, 0.9).scores == [
        0.9
    ]


def test_the_depth_map_is_framed_as_if_it_were_drawn_for_each_view(rig):
    spec = ModelSpec(classes=("car",), image_size=SIZE, depth_size=(480, 144))
    wall = np.mgrid[20:21, -2:2:0.02, -1:1:0.02, 0:1].reshape(4, -1).T.astype(np.float32)
    whole = DepthMapper(replace(rig, cameras=(camera(),)), spec)(wall)
    framing = horizon_framing(EXTENT, SIZE, camera())
    framed = framing.depth_map(whole)
    points = ImagePoints.of(wall, camera(), rig.lidar.height)
    for view in (framing.overview, framing.band):
        shift = view.place[:2] - view.window[:2] * view.zoom
        drawn = aligned_map(points.moved(view.zoom / 2, shift / 2), spec.depth_size)
        part = np.s_[:, view.place[0] // 2 : view.place[2] // 2, 0]
        ours, wanted = framed[part], drawn[part]
        assert ours.max() == pytest.approx(wanted.max(), abs=1)
        assert np.argwhere(ours).mean(axis=0) == pytest.approx(np.argwhere(wanted).mean(0), abs=1)
