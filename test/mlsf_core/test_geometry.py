import numpy as np
import pytest

from mlsf_core.geometry import BOX_EDGES, box_iou, corners
from mlsf_core.types import Object3D


@pytest.mark.parametrize("seed", range(5))
def test_iou_is_the_share_of_pixels_that_two_boxes_have_in_common(seed):
    boxes = np.sort(np.random.default_rng(seed).integers(0, 30, (12, 2, 2)), axis=1).reshape(-1, 4)
    masks = np.zeros((12, 30, 30), dtype=bool)
    for mask, (left, top, right, bottom) in zip(masks, boxes, strict=True):
        mask[top:bottom, left:right] = True
    counted = [[(a & b).sum() / max((a | b).sum(), 1) for b in masks] for a in masks]
    assert box_iou(boxes, boxes) == pytest.approx(np.array(counted))


def test_no_boxes_give_an_empty_table():
    assert box_iou([], [(0, 0, 1, 1)]).shape == (0, 1)


def test_a_box_turned_left_has_its_length_along_y():
    points = corners(Object3D((10.0, 0.0, 0.0), (4.0, 2.0, 1.0), yaw=np.pi / 2))
    assert points[0] == pytest.approx([9, 2, -0.5])
    lengths = np.linalg.norm(np.diff(points[BOX_EDGES], axis=1)[:, 0], axis=1)
    assert sorted(lengths) == pytest.approx([1] * 4 + [2] * 4 + [4] * 4)
