"""Label assignment: which of a network's predictions should find which labelled box.

An anchor-free head predicts once for each cell of its grids, and the others once for each anchor.
Every prediction is assigned a class index, `BACKGROUND` or `IGNORED`, and a box.
"""

from collections.abc import Callable

import numpy as np

from mlsf_core.geometry import box_iou, size_of_image
from mlsf_core.types import Array
from mlsf_perception.detection.box_coding import STRIDES, anchor_grid, cell_centres, encode_anchored
from mlsf_perception.detection.model_spec import ModelSpec
from mlsf_tools.training.examples.sample import BACKGROUND, IGNORED, Sample

_Matcher = Callable[[Array, Array, Array], Array]

# By stride, the range of the longer side of the boxes that a level finds, in pixels. The ranges
# overlap, so that both levels learn an object whose size is near their boundary.
_SIZE_RANGES = {8: (0, 80), 16: (56, 176), 32: (128, np.inf)}
# Only cells within this many strides of a box's centre find it (centre sampling, as in FCOS).
_CENTRE_RADIUS = 1.5
# An unmatched anchor with a higher IoU with an object is ignored, and not trained as background.
_IGNORE_IOU = 0.5


def cell_targets(samples: list[Sample]) -> dict[str, Array]:
    """The targets of an anchor-free head, with each cell's centre and stride."""
    width, height = size_of_image(samples[0].image)
    levels = [cell_centres(height // stride, width // stride, stride) for stride in STRIDES]
    centres, strides = np.vstack(levels), np.repeat(STRIDES, [len(level) for level in levels])
    classes, boxes = zip(*(_assign_cells(s, centres, strides) for s in samples), strict=True)
    return {
        "classes": np.stack(classes),
        "boxes": np.stack(boxes),
        "centres": centres.astype(np.float32),
        "strides": strides.astype(np.float32),
    }


def anchor_targets(samples: list[Sample], spec: ModelSpec, match: _Matcher) -> dict[str, Array]:
    """The targets of a head with anchors. "values" are the boxes as the network encodes them.

    `match` takes a box, all anchors as centres and sizes, and their IoUs with the box. It returns
    a mask of the anchors that should find the box.
    """
    size = size_of_image(samples[0].image)
    anchors = np.vstack([anchor_grid(size, *level) for level in sorted(spec.anchors.items())])
    classes, boxes = zip(*(_assign_anchors(s, anchors, match) for s in samples), strict=True)
    return {
        "classes": np.stack(classes),
        "boxes": np.array(boxes, np.float32),
        "values": np.array([encode_anchored(assigned, anchors) for assigned in boxes], np.float32),
        "anchors": anchors.astype(np.float32),
    }


def _assign_cells(sample: Sample, centres: Array, strides: Array) -> tuple[Array, Array]:
    """Each cell's class and box. Of several boxes, a cell takes the one whose centre is nearest."""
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
        levels = [s for s, (low, high) in _SIZE_RANGES.items() if low <= max(width, height) < high]
        # The lower limit gives even a box that is thinner than a cell its nearest cell.
        reach_x = np.clip(width / 2, strides / 2, strides * _CENTRE_RADIUS)
        reach_y = np.clip(height / 2, strides / 2, strides * _CENTRE_RADIUS)
        distance = np.hypot(dx, dy)
        matched = np.isin(strides, levels) & (dx <= reach_x) & (dy <= reach_y)
        matched &= distance < nearest
        classes[matched], boxes[matched], nearest[matched] = kind, box, distance[matched]
    return classes, boxes


def _assign_anchors(sample: Sample, anchors: Array, match: _Matcher) -> tuple[Array, Array]:
    """Each anchor's class and box. Of several boxes, an anchor takes the one of highest IoU."""
    centres, sizes = anchors[:, :2], anchors[:, 2:]
    classes = np.full(len(anchors), BACKGROUND, dtype=np.int32)
    boxes = np.hstack([centres - sizes / 2, centres + sizes / 2])
    ious, best_iou = box_iou(sample.boxes, boxes), np.zeros(len(anchors))
    x, y = centres.T
    for box, kind, iou in zip(sample.boxes, sample.classes, ious, strict=True):
        if kind == IGNORED:
            inside = (x > box[0]) & (x < box[2]) & (y > box[1]) & (y < box[3])
            classes[inside & (classes == BACKGROUND)] = IGNORED
            continue
        classes[(iou > _IGNORE_IOU) & (classes == BACKGROUND)] = IGNORED
        matched = match(box, anchors, iou)
        matched[iou.argmax()] = True
        matched &= iou > best_iou
        classes[matched], boxes[matched], best_iou[matched] = kind, box, iou[matched]
    return classes, boxes
