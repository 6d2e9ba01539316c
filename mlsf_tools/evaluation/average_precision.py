"""KITTI's 2D average precision, at 40 recall points, with its difficulties and ignore rules."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from mlsf_core.geometry import as_boxes, box_area, box_intersection, box_iou
from mlsf_core.types import Array
from mlsf_pipeline.recordings.kitti.labels import KittiLabel

MIN_IOU = {"Car": 0.7, "Pedestrian": 0.5, "Cyclist": 0.5}
# Finding one of these is neither right nor wrong.
_NEIGHBOURS = {"Car": ("van",), "Pedestrian": ("person_sitting", "person"), "Cyclist": ()}
_RECALL_POINTS = 40

Frames = Sequence[Sequence[KittiLabel]]


class Difficulty(NamedTuple):
    min_height: float
    max_occlusion: int
    max_truncation: float


DIFFICULTIES = {
    "easy": Difficulty(40, 0, 0.15),
    "moderate": Difficulty(25, 1, 0.3),
    "hard": Difficulty(25, 2, 0.5),
}


@dataclass(frozen=True, eq=False)
class PrecisionCurve:
    precisions: Array
    """At recall 0, 1/40, ..., 1."""
    labels: int
    """How many labels counted. With under 41, no result can score 100."""

    @property
    def average(self) -> float:
        """In percent."""
        return float(100 * self.precisions[1:].mean())


def precision_curve(
    labels: Frames, results: Frames, kind: str, difficulty: str, min_iou: float | None = None
) -> PrecisionCurve:
    """Both hold one list for each frame. A class that is not in `MIN_IOU` needs `min_iou`."""
    frames = [
        _Frame(truth, found, kind, DIFFICULTIES[difficulty], min_iou or MIN_IOU[kind])
        for truth, found in zip(labels, results, strict=True)
    ]
    count = sum(int(frame.counts.sum()) for frame in frames)
    cuts = _score_cuts([score for frame in frames for score in frame.hit_scores()], count)
    precisions = np.zeros(_RECALL_POINTS + 1)
    if len(cuts):
        hits, false_alarms = np.sum([frame.tally(cuts) for frame in frames], axis=0)
        precisions[: len(cuts)] = hits / np.maximum(hits + false_alarms, 1)
    return PrecisionCurve(np.maximum.accumulate(precisions[::-1])[::-1], count)


def _score_cuts(scores: list[float], count: int) -> Array:
    """The scores at which recall comes nearest to each step."""
    cuts: list[float] = []
    for rank, score in enumerate(sorted(scores, reverse=True), start=1):
        wanted = len(cuts) / _RECALL_POINTS
        if rank == len(scores) or (rank + 1) / count - wanted >= wanted - rank / count:
            cuts.append(score)
    return np.array(cuts)


class _Frame:
    def __init__(
        self,
        labels: Sequence[KittiLabel],
        results: Sequence[KittiLabel],
        kind: str,
        limits: Difficulty,
        min_iou: float,
    ) -> None:
        name, neighbours = kind.lower(), _NEIGHBOURS.get(kind, ())
        truth = [label for label in labels if label.kind.lower() in (name, *neighbours)]
        self.counts = np.array(
            [
                label.kind.lower() == name
                and _height(label) > limits.min_height
                and label.occlusion <= limits.max_occlusion
                and label.truncation <= limits.max_truncation
                for label in truth
            ],
            dtype=bool,
        )
        # As in KITTI's own code, a box that is too small can absorb a label whatever its class.
        found = [r for r in results if r.kind.lower() == name or _height(r) < limits.min_height]
        boxes = as_boxes([result.box for result in found])
        self._scores = np.array([result.score for result in found])
        self._small = boxes[:, 3] - boxes[:, 1] < limits.min_height
        overlaps = box_iou([label.box for label in truth], boxes)
        self._overlaps = np.where(overlaps > min_iou, overlaps, 0)
        regions = [label.box for label in labels if label.kind.lower() == "dontcare"]
        covered = box_intersection(regions, boxes) > min_iou * box_area(boxes)
        self._excused = self._small | covered.any(axis=0)

    def hit_scores(self) -> list[float]:
        """Gives each label its best-scoring match."""
        free = np.ones(len(self._scores), dtype=bool)
        scores = []
        for overlaps, counts in zip(self._overlaps, self.counts, strict=True):
            if len(choices := np.flatnonzero(free & (overlaps > 0))):
                best = choices[self._scores[choices].argmax()]
                free[best] = False
                if counts and not self._small[best]:
                    scores.append(self._scores[best])
        return scores

    def tally(self, cuts: Array) -> Array:
        """Hits and false alarms at each cut, giving each label its best-overlapping match."""
        hits = np.zeros(len(cuts), dtype=int)
        free = self._scores >= cuts[:, None]
        for overlaps, counts in zip(self._overlaps, self.counts, strict=True):
            if not overlaps.any():
                continue
            # A box that is too small matches only where no other does.
            merits = free * np.where(self._small, (overlaps > 0) * 1e-6, overlaps)
            matched = np.flatnonzero(merits.any(axis=1))
            best = merits[matched].argmax(axis=1)
            free[matched, best] = False
            hits[matched] += counts & ~self._small[best]
        return np.array([hits, (free & ~self._excused).sum(axis=1)])


def _height(label: KittiLabel) -> float:
    return label.box[3] - label.box[1]
