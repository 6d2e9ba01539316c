"""Which LiDAR objects each camera box shows."""

from collections import defaultdict
from collections.abc import Sequence
from math import dist, inf, log

import numpy as np

from mlsf_core.tables import as_table
from mlsf_core.types import SOLID_SCORE, Array, Detection, Object3D
from mlsf_perception.fusion.completion import extent
from mlsf_perception.fusion.ranging import Range
from mlsf_perception.fusion.settings import FusionSettings
from mlsf_perception.fusion.sizes import BUILDS, akin
from mlsf_perception.fusion.views import Views
from mlsf_perception.kernels import kernel
from mlsf_perception.overlaps import areas, overlapping
from mlsf_perception.tracking.assignment import assign

# An object this many standard deviations from a box's range is not what the box shows.
_RANGE_GATE = 3.5
# Under this share of its image inside a camera box, a LiDAR object is no piece of that road user.
_PIECE_INSIDE = 0.7
# What stands farther than a bonnet's length before the main piece is an obstacle of its own, m.
_PIECE_BEFORE = 1.2
# A road user in pieces is at most this much longer or wider than is usual for its class.
_PIECES_STRETCH = 1.3


class Overlaps:
    """The pairs of a camera box (a row) and the image of a LiDAR object (a column) that touch."""

    def __init__(self, detections: Sequence[Detection], views: Views) -> None:
        boxes = as_table([detection.box for detection in detections], 4)
        self.views = views
        self.rows, self.columns = overlapping(boxes, views.boxes)
        self.iou, self.inside = _fits(boxes, views.boxes, self.rows, self.columns)
        """The share of the object's image that lies in the camera's box."""


@kernel
def _fits(boxes: Array, images: Array, rows: Array, columns: Array) -> tuple[Array, Array]:
    iou, inside = np.empty(len(rows)), np.empty(len(rows))
    for k in range(len(rows)):
        shared, drawn, image = areas(boxes[rows[k]], images[columns[k]])
        iou[k], inside[k] = shared / max(drawn + image - shared, 1e-12), shared / max(image, 1e-9)
    return iou, inside


def pair(
    detections: Sequence[Detection],
    ranges: Sequence[Range],
    items: Sequence[Object3D],
    overlaps: Overlaps,
    settings: FusionSettings,
) -> dict[int, int]:
    """For each detection that has one, the index of the LiDAR object that is most of it."""
    near, far, allowed = overlaps.views.near.item, overlaps.views.far.item, []
    touching = overlaps.rows.tolist(), overlaps.columns.tolist(), overlaps.iou.tolist()
    for row, column, affinity in zip(*touching, strict=True):
        if affinity < settings.min_iou:
            continue
        if settings.association == "overlap_and_range":
            affinity *= (
                _range_agreement(ranges[row], near(column), far(column))
                * _fits_class(items[column], detections[row].label)
                * detections[row].score  # or a weak second box on a road user could take it
            )
        if affinity:
            allowed.append((row, column, affinity))
    rows, columns, affinities = as_table(allowed, 3).T
    chosen = assign(rows.astype(int), columns.astype(int), affinities)
    return dict(allowed[index][:2] for index in chosen.tolist())


def gather(
    detections: Sequence[Detection],
    items: Sequence[Object3D],
    overlaps: Overlaps,
    pairs: dict[int, int],
) -> dict[int, list[int]]:
    """Adds to each pair the other pieces of its road user: a roof, a far wheel, a side.

    Where two boxes are drawn on one road user, the stronger takes the weaker's piece as well.
    """
    near, inside = overlaps.views.near.tolist(), defaultdict(list)
    touching = overlaps.rows.tolist(), overlaps.columns.tolist(), overlaps.inside.tolist()
    for row, column, share in zip(*touching, strict=True):
        if share >= _PIECE_INSIDE:
            inside[row].append(column)
    owners = {column: detections[row].label for row, column in pairs.items()}
    groups: dict[int, list[int]] = {}
    taken: set[int] = set()
    for row in sorted(pairs, key=lambda row: -detections[row].score):
        main, label = pairs[row], detections[row].label
        if main in taken:
            continue
        groups[row] = [main]
        behind = {column: near[column] - near[main] for column in inside[row]}
        # Spray before the main piece would make the near face jump.
        nearby = {
            c for c, d in behind.items() if d > -_PIECE_BEFORE * (items[c].score >= SOLID_SCORE)
        }
        for column in sorted(nearby - taken - {main}, key=lambda c: abs(behind[c])):
            pieces = [items[index] for index in groups[row]]
            if akin(label, owners.get(column, label)) and _is_piece(items[column], pieces, label):
                groups[row].append(column)
        taken.update(groups[row])
    return groups


def _range_agreement(distance: Range, near: float, far: float) -> float:
    """From 1 to 0. Its tail is heavy, since a child or a steep road misleads a camera badly."""
    deviation = abs(log(min(max(distance.depth, near), far) / distance.depth)) / distance.spread
    return 1 / (1 + deviation**2 / 2) if deviation < _RANGE_GATE else 0.0


def _fits_class(item: Object3D, label: str) -> bool:
    length, width = BUILDS[label].largest if label in BUILDS else (inf, inf)
    return max(item.size[:2]) <= length and min(item.size[:2]) <= width


def _is_piece(item: Object3D, pieces: list[Object3D], label: str) -> bool:
    if label not in BUILDS or dist(item.position, pieces[0].position) > BUILDS[label].largest[0]:
        return False
    before, after = (
        sorted((high - low for low, high in extent(group, pieces[0].yaw)[:2]), reverse=True)
        for group in (pieces, [*pieces, item])
    )
    usual = BUILDS[label].footprint(pieces[0].size[2])
    return all(after[i] <= max(usual[i] * _PIECES_STRETCH, before[i] * 1.1) for i in (0, 1))
