"""Global non-maximum suppression: all cameras' boxes become one set in one camera's view."""

from collections import Counter
from collections.abc import Callable, Collection, Sequence
from typing import NamedTuple

import numpy as np

from calibration.camera import Camera
from fault_monitor.camera.carrying import Placed, at_one_depth, carry
from fault_monitor.camera.settings import MonitorSettings
from mlsf_core.geometry import box_area, box_iou
from mlsf_core.types import Array, Detection

# A camera that has less of an object in its image is not expected to detect it.
_IN_VIEW = 0.7
# An edge that an image's border has cut counts only if no camera saw the true one.
_CUT_WEIGHT = 1e-3
# A cut object is taken to go on for up to this share of its visible size.
_RUNS_ON = 0.5
# With less support than this, a box's score falls in proportion.
_MAJORITY = 0.5
# Boxes of objects that stand behind each other overlap too, but differ in depth by this factor.
_OTHER_OBJECT = 1.6


class Voter(NamedTuple):
    camera: Camera
    boxes: Sequence[Placed]
    confidence: float
    local_weights: Callable[[Array], Array]
    """For boxes of its own image."""


def merge(
    voters: Sequence[Voter],
    main: Camera,
    settings: MonitorSettings,
    own: Collection[str] | None = None,
) -> list[Detection]:
    """Best first. What the view of `main` does not hold is left out.

    If `own` names cameras, only their boxes are given. The others' count for them or against them.
    """
    placed = [box for voter in voters for box in voter.boxes]
    if not placed:
        return []
    owners = np.repeat(np.arange(len(voters)), [len(voter.boxes) for voter in voters])
    votes = np.array([_votes(voter, placed) for voter in voters])
    weights = votes[owners, np.arange(len(placed))]
    strengths = weights * [each.detection.score for each in placed]
    merged = []
    for rows in _groups(placed, owners, strengths, main, settings.merge_iou):
        silent = np.delete(votes[:, rows[0]], owners[rows]).sum()
        support = round(weights[rows].sum() / (weights[rows].sum() + silent), 9)
        rows = [row for row in rows if own is None or placed[row].camera.name in own]
        if rows and support >= settings.min_support:
            group = at_one_depth([placed[row] for row in rows])
            merged.append(_mean(group, strengths[rows], min(support / _MAJORITY, 1), main))
    return sorted((item for item in merged if box_area(item.box)[0]), key=lambda d: -d.score)


def _votes(voter: Voter, placed: Sequence[Placed]) -> Array:
    """The camera's weight at the place of each box, which is zero outside its view."""
    whole = carry(placed, voter.camera)
    visible = _clipped(whole, voter.camera)
    own = np.array([each.camera is voter.camera for each in placed])
    sees = own | (box_area(visible) > _IN_VIEW * box_area(whole))
    return np.asarray(voter.confidence * voter.local_weights(visible) * sees)


def _groups(
    placed: Sequence[Placed], owners: Array, strengths: Array, main: Camera, min_iou: float
) -> list[list[int]]:
    """The strongest box that is left takes the best fitting one of every other camera."""
    boxes = _clipped(carry(placed, main), main)
    distances = np.log([np.linalg.norm(each.outline[3]) for each in placed])
    iou = box_iou(boxes, boxes).round(9)
    iou[np.abs(distances - distances[:, None]) > np.log(_OTHER_OBJECT)] = 0
    free, groups = box_area(boxes) > 0, []
    for first in np.argsort(-strengths.round(12), kind="stable").tolist():
        if free[first]:
            rows = {owners[first]: first}
            alike = np.flatnonzero(free & (iou[first] >= min_iou))
            for row in alike[np.argsort(-iou[first, alike], kind="stable")].tolist():
                rows.setdefault(owners[row], row)
            groups.append(list(rows.values()))
            free[groups[-1]] = False
    return groups


def _mean(group: Sequence[Placed], strengths: Array, discount: float, main: Camera) -> Detection:
    cut = np.array([each.cut for each in group])
    weights = strengths[:, None] * np.where(cut, _CUT_WEIGHT, 1)
    edges = np.average(carry(group, main), axis=0, weights=weights)
    if all(each.camera is not main for each in group):
        edges = _continued(edges, cut, main)
    left, top, right, bottom = _clipped(edges, main).tolist()
    labels: Counter[str] = Counter()
    for each, strength in zip(group, strengths, strict=True):
        labels[each.detection.label] += strength
    scanned = (each for each in group if each.detection.depth is not None)
    depth = next((_scanned_depth(each, main) for each in scanned), None)
    score = float(group[0].detection.score * discount)
    return Detection((left, top, right, bottom), labels.most_common(1)[0][0], score, depth)


def _continued(edges: Array, cut: Array, main: Camera) -> Array:
    """What runs off another camera's image just short of the main one's border runs off both."""
    borders = np.array([0, 0, main.width, main.height])
    near = np.abs(edges - borders) < _RUNS_ON * np.tile(edges[2:] - edges[:2], 2)
    return np.where(cut.all(axis=0) & near, borders, edges)


def _scanned_depth(placed: Placed, main: Camera) -> float | None:
    if placed.camera is main:
        return placed.detection.depth
    return placed.depth_from(main) if placed.near == placed.detection.depth else None


def _clipped(boxes: Array, camera: Camera) -> Array:
    return np.asarray(boxes.clip(0, (camera.width, camera.height) * 2))
