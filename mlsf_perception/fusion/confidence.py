"""How far a camera box is to be believed, given the LiDAR and the other boxes."""

from collections.abc import Sequence

from mlsf_core.geometry import as_boxes, pair_iou
from mlsf_core.types import Box, Detection, Object3D
from mlsf_perception.fusion.ranging import Range
from mlsf_perception.fusion.sizes import BUILDS, akin
from mlsf_perception.overlaps import shares

# At this IoU with its LiDAR object a box is as likely true as false; true ones reach about 0.8.
_NEUTRAL_FIT = 0.55
# A half-hidden road user fits badly too, so a bad fit cuts the odds to this share at most.
_WORST_FIT_ODDS = 0.5
# Above this IoU a box is drawn on its LiDAR object; below it, on something else perhaps.
DRAWN_ON = 0.3
# Beyond this many times its class's height, an object is more likely a wall or a tree.
_TALLEST = 1.55
_TOO_TALL_ODDS = 0.25
# The LiDAR does miss real objects, when it joins one to a hedge or a wall.
_UNSUPPORTED_ODDS = 0.5
# Farther out, a road user may return too few points to make a cluster, m.
_SURE_RANGE = 50.0
# Two boxes at one range are one road user when this share of the smaller lies in the larger.
_REPEATED = 0.5
# Above this IoU they are one whatever their ranges, which a wrong class would falsify.
_SAME_BOX = 0.6


def fit(detection: Detection, images: Sequence[Box]) -> float:
    """The IoU with the outline around the images of a LiDAR object's pieces."""
    lefts, tops, rights, bottoms = zip(*images, strict=True)
    return pair_iou(detection.box, (min(lefts), min(tops), max(rights), max(bottoms)))


def supported(detection: Detection, overlap: float, item: Object3D) -> float:
    """The score of a box that was matched with `item`, and whose `fit` is `overlap`."""
    odds = max((overlap / _NEUTRAL_FIT) ** 2, _WORST_FIT_ODDS)
    build = BUILDS.get(detection.label)
    if build and item.size[2] > _TALLEST * build.size[2]:
        odds *= _TOO_TALL_ODDS
    return _with_odds(detection.score, odds)


def lidar_looked(detection: Detection, distance: Range) -> bool:
    """Whether finding no object there means anything. Black paint may return no points at all."""
    return detection.depth is not None and distance.depth < _SURE_RANGE


def unsupported(detection: Detection) -> float:
    """The score of a box where the LiDAR looked and found no object."""
    return _with_odds(detection.score, _UNSUPPORTED_ODDS)


def distinct(
    rows: list[int], matched: list[int], detections: Sequence[Detection], ranges: Sequence[Range]
) -> list[int]:
    """Those `rows` that do not stand in the place of a matched or stronger one."""
    if not rows:
        return []
    boxes = as_boxes([detection.box for detection in detections])
    iou, inside = shares(boxes, boxes)

    def repeats(row: int, other: int) -> bool:
        first, second = detections[row].label, detections[other].label
        if inside[row, other] <= _REPEATED or second not in BUILDS or not akin(first, second):
            return False
        depth, spread = ranges[row].depth, ranges[row].spread
        reach = max(BUILDS[second].size[0], 2 * depth * spread)
        return bool(iou[row, other] > _SAME_BOX) or abs(depth - ranges[other].depth) < reach

    kept = list(matched)
    for row in sorted(rows, key=lambda row: -detections[row].score):
        if not any(repeats(row, other) for other in kept):
            kept.append(row)
    return kept[len(matched) :]


def _with_odds(score: float, factor: float) -> float:
    return score * factor / (score * factor + 1 - score)
