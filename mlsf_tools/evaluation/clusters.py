"""How well the LiDAR's boxes keep labelled objects whole and apart."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import product

import numpy as np

from mlsf_core.geometry import footprint, rotation_2d
from mlsf_core.types import Array, Object3D, Scan
from mlsf_pipeline.recordings.kitti.labels import Tracklet

COLUMNS = ("", "range, m", "labels", "found, %", "split, %", "merged, %", "median yaw error, °")
MIN_POINTS = 5
"""An object with fewer is hidden from the LiDAR, and is not judged."""
# Below this a label holds the road too, m.
_SOLE = 0.3
# A box bounds the means of voxels, whose points lie a little outside it, m.
_VOXEL_MARGIN = 0.15
_FOUND_SHARE, _WHOLE_SHARE = 0.5, 0.8
# Labels are tight, and a box that reaches farther out of one holds something else, m.
_OVERREACH = 0.75
_GROUPS = {"vehicles": ("Car", "Van", "Truck"), "people": ("Pedestrian", "Cyclist")}
_RANGES = ((0, 30), (30, 50), (50, 85))


@dataclass(frozen=True)
class Outcome:
    """For one labelled object in one frame."""

    truth: Tracklet
    found: bool
    """Boxes hold at least half of its points."""
    split: bool = False
    """No single box holds 80% of those."""
    merged: bool = False
    """Its main box reaches more than 0.75 m out of the label."""
    yaw_error: float = math.nan
    """Of its main box, to the nearest of the label's four sides, rad."""


def judge(scan: Scan, boxes: Sequence[Object3D], labels: Sequence[Tracklet]) -> Iterator[Outcome]:
    for label in labels:
        truth = label.object
        points = _points_of(scan, truth)
        if len(points) < MIN_POINTS:
            continue
        near = [box for box in boxes if _may_overlap(box, truth)]
        held = np.array([_outside(points, box) <= _VOXEL_MARGIN for box in near])
        if not near or held.any(axis=0).mean() < _FOUND_SHARE:
            yield Outcome(label, found=False)
            continue
        counts = held.sum(axis=1)
        main = near[counts.argmax()]
        yield Outcome(
            label,
            found=True,
            split=bool(counts.max() < _WHOLE_SHARE * held.any(axis=0).sum()),
            merged=bool(_outside(footprint(main), truth).max() > _OVERREACH),
            yaw_error=abs(math.remainder(main.yaw - truth.yaw, math.pi / 2)),
        )


def tabulate(outcomes: Sequence[Outcome]) -> Iterator[tuple[str, ...]]:
    """Rows of COLUMNS, by group and range. A row without labels is left out."""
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
    level = (above_base > _SOLE) & (above_base < truth.size[2])
    return nearby[level & (_outside(nearby, truth) <= 0)]


def _may_overlap(first: Object3D, second: Object3D) -> bool:
    reach = sum(first.size[:2]) + sum(second.size[:2])
    return math.dist(first.position[:2], second.position[:2]) < reach / 2


def _outside(points: Array, box: Object3D) -> Array:
    """How far each point lies beyond the footprint's sides; negative inside."""
    local = (points[:, :2] - box.position[:2]) @ rotation_2d(box.yaw)
    return (np.abs(local) - np.array(box.size[:2]) / 2).max(axis=1)
