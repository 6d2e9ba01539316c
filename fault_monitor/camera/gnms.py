"""Global non-maximum suppression (GNMS): all cameras' boxes become one set in one camera's view.

Each camera votes for the objects that it detects, and against those in its view that it does not.
"""

from collections import Counter
from collections.abc import Callable, Collection, Sequence
from typing import NamedTuple

import numpy as np

from calibration.camera import Camera
from fault_monitor.camera.reprojection import DepthBox, at_common_depth, reproject
from fault_monitor.camera.settings import MonitorSettings
from mlsf_core.geometry import box_area, box_iou
from mlsf_core.types import Array, Detection

# A camera that has a smaller share of an object in its image is not expected to detect it.
_MIN_IN_VIEW = 0.7
# A truncated edge has this weight, so it counts only if no camera saw the true edge.
_TRUNCATED_WEIGHT = 1e-3
# A truncated object is taken to go on for up to this share of its visible size.
_MAX_EXTENSION = 0.5
# With a smaller share of the votes, a box's score falls in proportion.
_MAJORITY = 0.5
# Overlapping boxes whose distances differ by this factor show two objects, one behind the other.
_MAX_DISTANCE_RATIO = 1.6


class Voter(NamedTuple):
    camera: Camera
    boxes: Sequence[DepthBox]
    confidence: float
    local_weights: Callable[[Array], Array]
    """How well the camera sees in each of the given boxes of its own image."""


def merge(
    voters: Sequence[Voter],
    target: Camera,
    settings: MonitorSettings,
    sources: Collection[str] | None = None,
) -> list[Detection]:
    """The merged boxes that lie in the `target` camera's view, the highest score first.

    If `sources` names cameras, only their boxes are merged. The other cameras still vote.
    """
    boxes = [box for voter in voters for box in voter.boxes]
    if not boxes:
        return []
    owners = np.repeat(np.arange(len(voters)), [len(voter.boxes) for voter in voters])
    votes = np.array([_votes(voter, boxes) for voter in voters])
    weights = votes[owners, np.arange(len(boxes))]
    strengths = weights * [each.detection.score for each in boxes]
    merged = []
    for rows in _groups(boxes, owners, strengths, target, settings.merge_iou):
        against = np.delete(votes[:, rows[0]], owners[rows]).sum()
        support = round(weights[rows].sum() / (weights[rows].sum() + against), 9)
        rows = [row for row in rows if sources is None or boxes[row].camera.name in sources]
        if rows and support >= settings.min_support:
            group = at_common_depth([boxes[row] for row in rows])
            merged.append(_mean(group, strengths[rows], min(support / _MAJORITY, 1), target))
    return sorted((item for item in merged if box_area(item.box)[0]), key=lambda d: -d.score)


def _votes(voter: Voter, boxes: Sequence[DepthBox]) -> Array:
    """The camera's weight at the place of each box, which is zero outside its view."""
    whole = reproject(boxes, voter.camera)
    visible = _clipped(whole, voter.camera)
    is_own = np.array([each.camera is voter.camera for each in boxes])
    in_view = is_own | (box_area(visible) > _MIN_IN_VIEW * box_area(whole))
    return np.asarray(voter.confidence * voter.local_weights(visible) * in_view)


def _groups(
    boxes: Sequence[DepthBox], owners: Array, strengths: Array, target: Camera, min_iou: float
) -> list[list[int]]:
    """Greedily, the strongest remaining box takes the best fitting box of every other camera."""
    projected = _clipped(reproject(boxes, target), target)
    log_distances = np.log([np.linalg.norm(each.foot) for each in boxes])
    # Rounding keeps the last bits, which differ between machines, from deciding a tie.
    iou = box_iou(projected, projected).round(9)
    iou[np.abs(log_distances - log_distances[:, None]) > np.log(_MAX_DISTANCE_RATIO)] = 0
    free, groups = box_area(projected) > 0, []
    for first in np.argsort(-strengths.round(12), kind="stable").tolist():
        if free[first]:
            by_camera = {owners[first]: first}
            overlapping = np.flatnonzero(free & (iou[first] >= min_iou))
            for row in overlapping[np.argsort(-iou[first, overlapping], kind="stable")].tolist():
                by_camera.setdefault(owners[row], row)
            groups.append(list(by_camera.values()))
            free[groups[-1]] = False
    return groups


def _mean(
    group: Sequence[DepthBox], strengths: Array, score_factor: float, target: Camera
) -> Detection:
    """The weighted mean of one object's boxes, with the class that has the most weight."""
    truncated = np.array([each.truncated for each in group])
    weights = strengths[:, None] * np.where(truncated, _TRUNCATED_WEIGHT, 1)
    edges = np.average(reproject(group, target), axis=0, weights=weights)
    if all(each.camera is not target for each in group):
        edges = _extended(edges, truncated, target)
    left, top, right, bottom = _clipped(edges, target).tolist()
    labels: Counter[str] = Counter()
    for each, strength in zip(group, strengths, strict=True):
        labels[each.detection.label] += strength
    scanned = (each for each in group if each.detection.depth is not None)
    depth = next((_scanned_depth(each, target) for each in scanned), None)
    score = float(group[0].detection.score * score_factor)
    return Detection((left, top, right, bottom), labels.most_common(1)[0][0], score, depth)


def _extended(edges: Array, truncated: Array, target: Camera) -> Array:
    """Moves an edge that is truncated in every camera to the target's border, if that is near."""
    borders = np.array([0, 0, target.width, target.height])
    is_near = np.abs(edges - borders) < _MAX_EXTENSION * np.tile(edges[2:] - edges[:2], 2)
    return np.where(truncated.all(axis=0) & is_near, borders, edges)


def _scanned_depth(box: DepthBox, target: Camera) -> float | None:
    """The scan's depth in the target camera. Another camera's counts only if it passed the gate."""
    if box.camera is target:
        return box.detection.depth
    return box.near_side(box.foot, target) if box.near == box.detection.depth else None


def _clipped(boxes: Array, camera: Camera) -> Array:
    return np.asarray(boxes.clip(0, (camera.width, camera.height) * 2))
