"""Scores the LiDAR's boxes: is each labelled object found, in one piece, and by itself?"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import product

import numpy as np

from mlsf_core.geometry import footprint, rotation_2d
from mlsf_core.types import Array, Object3D, Scan
from mlsf_pipeline.recordings.kitti.labels import Tracklet

COLUMNS = ("", "range, m", "labels", "found, %", "split, %", "merged, %", "median yaw error, °")
# An object with fewer points is hidden from the LiDAR, and is not judged.
_MIN_POINTS = 5
# Points this near to the bottom of a label may belong to the road, and are left out, m.
_ROAD_MARGIN = 0.3
# A box encloses the voxels' centroids, so their points can lie this far outside it, m.
_VOXEL_MARGIN = 0.15
# An object is found if boxes hold this share of its points.
_FOUND_SHARE = 0.5
# It is split unless a single box holds this share of the points that were found.
_WHOLE_SHARE = 0.8
# Labels are tight, so a box that extends further beyond one also holds something else, m.
_MAX_OVERHANG = 0.75
_GROUPS = {"vehicles": ("Car", "Van", "Truck"), "people": ("Pedestrian", "Cyclist")}
_RANGES = ((0, 30), (30, 50), (50, 85))


@dataclass(frozen=True)
class Outcome:
    """The verdict on one labelled object in one frame. Its main box holds most of its points."""

    truth: Tracklet
    found: bool
    split: bool = False
    merged: bool = False
    """Whether the main box also holds something else."""
    yaw_error: float = math.nan
    """The angle between the main box and the nearest of the label's four sides, rad."""


def judge(scan: Scan, boxes: Sequence[Object3D], labels: Sequence[Tracklet]) -> Iterator[Outcome]:
    for label in labels:
        truth = label.object
        points = _points_of(scan, truth)
        if len(points) < _MIN_POINTS:
            continue
        near = [box for box in boxes if _may_overlap(box, truth)]
        held = np.array([_distance_outside(points, box) <= _VOXEL_MARGIN for box in near])
        if not near or held.any(axis=0).mean() < _FOUND_SHARE:
            yield Outcome(label, found=False)
            continue
        counts = held.sum(axis=1)
        main = near[counts.argmax()]
        yield Outcome(
            label,
            found=True,
            split=bool(counts.max() < _WHOLE_SHARE * held.any(axis=0).sum()),
            merged=bool(_distance_outside(footprint(main), truth).max() > _MAX_OVERHANG),
            yaw_error=abs(math.remainder(main.yaw - truth.yaw, math.pi / 2)),
        )


def tabulate(outcomes: Sequence[Outcome]) -> Iterator[tuple[str, ...]]:
    """A row of `COLUMNS` for each group of classes and each range that has labels."""
    for (group, kinds), (near, far) in product(_GROUPS.items(), _RANGES):
        chosen = [
            outcome
            for outcome in outcomes
            if outcome.truth.kind in kinds
            and near <= math.hypot(*outcome.truth.object.position[:2]) < far
        ]
        if chosen:
            shares = 100 * np.mean([(o.found, o.split, o.merged) for o in chosen], axis=0)
            errors = np.degrees([o.yaw_error for o in chosen if o.found])
            yaw = f"{np.median(errors):.1f}" if len(errors) else "-"
            yield (group, f"{near}-{far}", str(len(chosen)), *(f"{s:.1f}" for s in shares), yaw)


def _points_of(scan: Scan, truth: Object3D) -> Array:
    nearby = scan[np.abs(scan[:, 0] - truth.position[0]) < sum(truth.size[:2]) / 2]
    above_base = nearby[:, 2] - truth.position[2] + truth.size[2] / 2
    in_height = (above_base > _ROAD_MARGIN) & (above_base < truth.size[2])
    return nearby[in_height & (_distance_outside(nearby, truth) <= 0)]


def _may_overlap(first: Object3D, second: Object3D) -> bool:
    reach = sum(first.size[:2]) + sum(second.size[:2])
    return math.dist(first.position[:2], second.position[:2]) < reach / 2


def _distance_outside(points: Array, box: Object3D) -> Array:
    """How far each point lies beyond the footprint's sides; negative inside."""
    local = (points[:, :2] - box.position[:2]) @ rotation_2d(box.yaw)
    return (np.abs(local) - np.array(box.size[:2]) / 2).max(axis=1)
