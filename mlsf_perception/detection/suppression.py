"""Non-maximum suppression: merges a network's many overlapping boxes into one for each object."""

from typing import NamedTuple

import numpy as np

from mlsf_core.types import Array
from mlsf_perception.kernels import kernel, kernel_input

# Bounds the work on an image for which the network proposes boxes everywhere.
_MAX_CANDIDATES = 600
# Boxes that overlap the best one this much are averaged with it, which steadies the result.
_VOTING_IOU = 0.7


class Candidates(NamedTuple):
    """Proposed boxes, as (N, 4) left, top, right and bottom, with class indices and scores."""

    boxes: Array
    classes: Array
    scores: Array

    def take(self, indices: Array) -> "Candidates":
        return Candidates(*(values[indices] for values in self))


def suppress(candidates: Candidates, max_overlap: float) -> Candidates:
    """Non-maximum suppression within each class, with box voting. The result is best first."""
    order = np.argsort(-candidates.scores, kind="stable")[:_MAX_CANDIDATES]
    boxes, classes, scores = ranked = candidates.take(order)
    boxes = kernel_input(boxes, float)
    merged, kept = _vote(boxes, classes.astype(np.intp), scores.astype(float), max_overlap)
    return ranked._replace(boxes=merged).take(kept.nonzero()[0])


@kernel
def _vote(boxes: Array, classes: Array, scores: Array, max_overlap: float) -> tuple[Array, Array]:
    """Takes the boxes best first. Returns them after voting, and which of them are kept."""
    merged, kept = boxes.copy(), np.ones(len(boxes), np.bool_)
    for best in range(len(boxes)):
        if not kept[best]:
            continue
        weights = scores[best] ** 2
        for other in range(best + 1, len(boxes)):
            overlap = _iou(boxes[best], boxes[other]) if kept[other] else 0.0
            same_class = classes[other] == classes[best]
            if same_class and overlap >= _VOTING_IOU:
                weights += scores[other] ** 2
                for edge in range(4):
                    offset = boxes[other, edge] - merged[best, edge]
                    merged[best, edge] += offset * scores[other] ** 2 / weights
            # Nearly the same box with another class is also a duplicate.
            if overlap > (max_overlap if same_class else max(max_overlap, _VOTING_IOU)):
                kept[other] = False
    return merged, kept


@kernel
def _iou(first: Array, second: Array) -> float:
    width = min(first[2], second[2]) - max(first[0], second[0])
    height = min(first[3], second[3]) - max(first[1], second[1])
    if not (width > 0 and height > 0):
        return 0.0
    areas = (first[2] - first[0]) * (first[3] - first[1])
    areas += (second[2] - second[0]) * (second[3] - second[1])
    return float(width * height / (areas - width * height))
