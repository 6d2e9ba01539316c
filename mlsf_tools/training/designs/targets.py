"""Which cells of the network's grids answer for which labelled box."""

import numpy as np

from mlsf_core.types import Array
from mlsf_perception.detection.box_coding import STRIDES, cell_centres
from mlsf_tools.training.examples.sample import BACKGROUND, IGNORED, Sample

# The longer side of the boxes that a level answers for, in pixels. Neighbouring levels overlap,
# so that an object near a limit is learnt on both sides of it.
_SIDES = {8: (0, 80), 16: (56, 176), 32: (128, np.inf)}
_CENTRE_RADIUS = 1.5  # in strides


def grid(size: tuple[int, int]) -> tuple[Array, Array]:
    """The centre and the stride of every cell, finest level first."""
    levels = [cell_centres(size[1] // stride, size[0] // stride, stride) for stride in STRIDES]
    return np.vstack(levels), np.repeat(STRIDES, [len(level) for level in levels])


def assign(sample: Sample, centres: Array, strides: Array) -> tuple[Array, Array]:
    """For each cell a class, `BACKGROUND` or `IGNORED`, and the box that it should give."""
    classes = np.full(len(centres), BACKGROUND, dtype=np.int32)
    boxes = np.tile(np.array([0, 0, 1, 1], np.float32), (len(centres), 1))
    nearest = np.full(len(centres), np.inf)
    x, y = centres.T
    for box, kind in zip(sample.boxes, sample.classes, strict=True):
        width, height = box[2:] - box[:2]
        dx, dy = np.abs(x - box[0] - width / 2), np.abs(y - box[1] - height / 2)
        if kind == IGNORED:
            classes[(dx < width / 2) & (dy < height / 2) & (classes == BACKGROUND)] = IGNORED
            continue
        levels = [s for s, (low, high) in _SIDES.items() if low <= max(width, height) < high]
        # Even a box thinner than a cell has its nearest cell.
        reach_x = np.clip(width / 2, strides / 2, strides * _CENTRE_RADIUS)
        reach_y = np.clip(height / 2, strides / 2, strides * _CENTRE_RADIUS)
        distance = np.hypot(dx, dy)
        own = np.isin(strides, levels) & (dx <= reach_x) & (dy <= reach_y) & (distance < nearest)
        classes[own], boxes[own], nearest[own] = kind, box, distance[own]
    return classes, boxes
