"""Each fast path against the plain way of doing the same."""

from dataclasses import replace

import cv2
import numpy as np
import pytest

from mlsf_core.geometry import box_intersection, box_iou, corners, pair_iou
from mlsf_core.tables import as_table, as_tuples
from mlsf_core.types import Object3D, Sensor
from mlsf_perception.detection.depth_map import ImagePoints, aligned_map
from mlsf_perception.detection.network import Lookup
from mlsf_perception.detection.percentile import percentile_and_count
from mlsf_perception.detection.survey import GRID, survey
from mlsf_perception.fusion.projections import Projections
from mlsf_perception.overlaps import iou_and_containment, overlapping


@pytest.fixture(params=range(5))
def rng(request):
    return np.random.default_rng(request.param)


def test_the_sweep_finds_every_overlap(rng):
    first, second = (rng.uniform(0, 50, (n, 2)) for n in (40, 70))
    first, second = (np.hstack([a, a + rng.exponential(5, a.shape)]) for a in (first, second))
    expected = np.nonzero(box_intersection(first, second))
    assert set(zip(*overlapping(first, second), strict=True)) == set(zip(*expected, strict=True))


def test_a_counted_percentile_is_numpys(rng):
    values = rng.integers(0, 256, rng.integers(1, 300)).astype(np.uint8)
    for percent in (0, 70, 99, 100):
        expected = np.percentile(values, percent), len(values)
        assert percentile_and_count(values, percent, 0) == pytest.approx(expected)
    high = values[values >= values[0]]
    expected = np.percentile(high, 70), len(high)
    assert percentile_and_count(values, 70, int(values[0])) == pytest.approx(expected)


def test_boxes_project_as_the_camera_projects_them(rng, rig):
    rows = rng.uniform((-8, -8, -1, 0.5, 0.5, 0.5, -3), (15, 8, 0, 9, 3, 3, 3), (60, 7)).tolist()
    items = [Object3D(tuple(row[:3]), tuple(row[3:6]), row[6]) for row in rows]
    for item, box in zip(items, Projections.of(items, rig.main_camera).image_boxes, strict=True):
        expected = rig.main_camera.project_box(corners(item))
        assert box == (expected and pytest.approx(expected))


def test_tagging_keeps_every_other_field():
    sensors, box = frozenset(Sensor), (1, 2, 3, 4)
    item = Object3D((1, 2, 3), (4, 5, 6), 7, "car", 0.8, sensors, None, 9, (1, 0), (0, 1), 2, (3,))
    assert item.with_box_and_id(box, 5) == replace(item, box=box, id=5)
    assert item.replace(label="van", yaw=0) == replace(item, label="van", yaw=0)
    assert item.label == "car"


def test_the_overlap_of_a_pair_is_that_of_the_table(rng):
    starts = rng.uniform(0, 10, (12, 2))
    boxes = np.hstack([starts, starts + rng.uniform(0, 8, starts.shape)]).tolist()
    pairs = [[pair_iou(first, second) for second in boxes] for first in boxes]
    np.testing.assert_allclose(pairs, box_iou(boxes, boxes))
    np.testing.assert_allclose(pairs, iou_and_containment(boxes, boxes)[0])


@pytest.mark.parametrize("count", [0, 1, 30])
def test_rows_become_a_table_and_come_back(rng, count):
    table = rng.normal(size=(count, 4))
    rows = [tuple(row) for row in table.tolist()]
    np.testing.assert_array_equal(as_table(rows, 4), table)
    assert list(as_tuples(np.asfortranarray(table))) == rows


@pytest.mark.parametrize("steps", [0, 1, 2, 200])
@pytest.mark.parametrize("dtype", ["i1", "u1", "f4"])
def test_a_table_is_looked_up_however_many_steps_it_has(rng, steps, dtype):
    shifts = rng.integers(256) + np.isin(np.arange(256), rng.integers(1, 256, steps)).cumsum()
    table = (np.arange(256) - shifts).astype(dtype)
    pixels = rng.permutation(3 * 256).astype(np.uint8).reshape(16, 16, 3)
    np.testing.assert_array_equal(Lookup(table)(pixels), table[pixels])


def test_the_points_in_view_are_those_that_the_camera_sees(rng, rig):
    camera = rig.main_camera
    scan = rng.uniform((-30, -30, -3, 0), (30, 30, 3, 1), (5000, 4)).astype(np.float32)
    pixels, depths = camera.project(scan.astype(float))
    seen, points = camera.sees(pixels, depths), ImagePoints.of(scan, camera, 0.0)
    np.testing.assert_allclose(points.pixels, pixels[seen], atol=1e-3)
    np.testing.assert_array_equal(points.reflectances, scan[seen, 3])


def test_nearness_is_the_logarithm_of_the_scale(rng):
    scales = np.exp(rng.uniform(-3, 9, 3000)).astype(np.float32)
    pixels = np.column_stack([np.arange(3000), np.zeros(3000)]) + 0.5
    drawn = aligned_map(ImagePoints(pixels, scales, scales * 0, scales * 0), (3000, 1))
    exact = np.interp(np.log(scales), np.log([2, 140]), (1, 255))
    assert np.abs(drawn[0, :, 0] - exact).max() < 0.5001


def test_a_survey_measures_what_opencv_does(rng):
    width = rng.integers(160, 700)
    grey = cv2.GaussianBlur(rng.integers(0, 256, (96, width), np.uint8), None, 1).astype("f4")
    looks = survey(np.repeat(grey[..., None], 3, axis=2).astype(np.uint8))
    cells = cv2.resize(grey, (160, 48), interpolation=cv2.INTER_AREA)
    edges = cv2.morphologyEx(cells, cv2.MORPH_GRADIENT, np.ones((2, 2), np.uint8))
    grain = cv2.resize(np.abs(np.diff(grey)), GRID[::-1], interpolation=cv2.INTER_AREA)
    assert looks.brightness == pytest.approx(cells.reshape(8, 6, 16, 10).mean((1, 3)), abs=0.2)
    assert looks.contrast == pytest.approx(edges.reshape(8, 6, 16, 10).max((1, 3)), abs=0.2)
    assert looks.grain == pytest.approx(grain, abs=0.02)
