"""Which anchors answer for which labelled box, and the anchors' shapes."""

from collections.abc import Callable

import numpy as np
from sklearn.cluster import KMeans

from mlsf_core.geometry import box_iou, extent_of
from mlsf_core.types import Array, Vector2
from mlsf_perception.detection.box_coding import anchor_grid, encode_anchored
from mlsf_perception.detection.model_spec import ModelSpec
from mlsf_tools.training.examples.sample import BACKGROUND, IGNORED, Sample

Rule = Callable[[Array, Array, Array], Array]
"""From a box, all anchors and their IoUs with it, to the anchors that should find it."""

# An anchor that covers an object this well is never taught that it is background.
_NEAR_MISS_IOU = 0.5


def cluster_shapes(boxes: Array, count: int) -> list[Vector2]:
    """k-means on the logs of width and height, where distance is like IoU. Smallest first."""
    logs = np.log(boxes[:, 2:] - boxes[:, :2])
    centres = KMeans(count, n_init=4, random_state=0).fit(logs).cluster_centers_
    shapes = np.exp(centres[centres.sum(axis=1).argsort()]).round(1)
    return [(width, height) for width, height in shapes.tolist()]


def anchor_targets(samples: list[Sample], spec: ModelSpec, rule: Rule) -> dict[str, Array]:
    size = extent_of(samples[0].image)
    anchors = np.vstack([anchor_grid(size, *level) for level in sorted(spec.anchors.items())])
    outlines = np.hstack([anchors[:, :2] - anchors[:, 2:] / 2, anchors[:, :2] + anchors[:, 2:] / 2])
    classes, boxes = zip(*(_assign(s, anchors, outlines, rule) for s in samples), strict=True)
    return {
        "classes": np.stack(classes),
        "boxes": np.array(boxes, np.float32),
        "values": np.array([encode_anchored(wanted, anchors) for wanted in boxes], np.float32),
        "anchors": anchors.astype(np.float32),
    }


def _assign(sample: Sample, anchors: Array, outlines: Array, rule: Rule) -> tuple[Array, Array]:
    classes = np.full(len(anchors), BACKGROUND, dtype=np.int32)
    boxes, best = outlines.copy(), np.zeros(len(anchors))
    x, y = anchors[:, :2].T
    overlaps = box_iou(sample.boxes, outlines)
    for box, kind, iou in zip(sample.boxes, sample.classes, overlaps, strict=True):
        if kind == IGNORED:
            excused = (x > box[0]) & (x < box[2]) & (y > box[1]) & (y < box[3])
            classes[excused & (classes == BACKGROUND)] = IGNORED
            continue
        classes[(iou > _NEAR_MISS_IOU) & (classes == BACKGROUND)] = IGNORED
        own = rule(box, anchors, iou)
        own[iou.argmax()] = True
        own &= iou > best
        classes[own], boxes[own], best[own] = kind, box, iou[own]
    return classes, boxes
