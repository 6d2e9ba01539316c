"""Rectangles on the ground that hug the clusters: fit, cut what fits badly, and fit again.

A solid's points lie on the side of its rectangle that faces the LiDAR. Where they lie well behind
that side, rays crossed the space between, so it is free: a bend, a bay, or a gap between things.
"""

import numpy as np

from mlsf_core.types import Array
from mlsf_perception.kernels import kernel
from mlsf_perception.lidar.l_shape import fit_rectangles

WHOLE = -1
# No road vehicle is larger, mirrors and a poor fit included, m.
_MAX_LENGTH, _MAX_WIDTH = 20.0, 3.2
# How far a side may stand out from the points that it faces, m.
_SLACK = 0.3
# A car or van gets more: its corners are round, and often only its roof shows. The length is from
# which on its side is judged at all, m.
_CAR_SLACK, _CAR_SIDE, _MAX_CAR_LENGTH, _MIN_CAR_WIDTH = 0.6, 3.0, 6.0, 1.2
# A shorter rectangle covers little, and could be a cyclist, m.
_MIN_LENGTH = 2.0
_SLACK_SLICE, _SEAM_SLICE = 0.5, 0.2
# A cut that leaves less than this share of the area has found the seam between two things.
_GOOD_SEAM = 0.65
# Gives a straight line an area, m.
_LINE_WIDTH = 0.05


@kernel
def choose_cuts(
    rectangles: Array, along: Array, across: Array, starts: Array, are_pieces: bool
) -> Array:
    """For each member of `fit_rectangles`, WHOLE or the piece that it goes to, 0 or 1."""
    pieces = np.full(len(along), WHOLE, np.int8)
    for k in range(len(rectangles)):
        length, width = rectangles[k, 2], rectangles[k, 3]
        us, vs = along[starts[k] : starts[k + 1]], across[starts[k] : starts[k + 1]]
        if not _covers_free_ground(us, vs, length, width, are_pieces):
            continue
        crosswise, at_u = _best_seam(us, vs, length)
        lengthwise, at_v = _best_seam(vs, us, width)
        if min(crosswise, lengthwise) > _GOOD_SEAM:
            values, limit = us, length / 2
        else:
            values, limit = (us, at_u) if crosswise <= lengthwise else (vs, at_v)
        for j in range(len(values)):
            pieces[starts[k] + j] = values[j] > limit
    return pieces


@kernel
def _covers_free_ground(us: Array, vs: Array, length: float, width: float, is_piece: bool) -> bool:
    if length > _MAX_LENGTH or width > _MAX_WIDTH:
        return True
    could_be_car = length <= _MAX_CAR_LENGTH and (width >= _MIN_CAR_WIDTH or not is_piece)
    allowed = _CAR_SLACK if could_be_car else _SLACK
    if length < (_CAR_SIDE if could_be_car else _MIN_LENGTH) or width <= allowed:
        return False
    slacks, _ = _slices(us, vs, length, int(length / _SLACK_SLICE) + 1)
    seen = loose = run = longest_run = 0
    for slack in slacks:
        if slack < np.inf:
            run = run + 1 if slack > allowed else 0
            seen, loose, longest_run = seen + 1, loose + (run > 0), max(longest_run, run)
    return longest_run >= 2 and (not could_be_car or 2 * loose > seen)


@kernel
def _slices(us: Array, vs: Array, length: float, count: int) -> tuple[Array, Array]:
    """The least and the greatest v in each of `count` equal slices of u."""
    low, high, scale = np.full(count, np.inf), np.full(count, -np.inf), count / length
    for j in range(len(us)):
        place = min(int(us[j] * scale), count - 1)
        low[place], high[place] = min(low[place], vs[j]), max(high[place], vs[j])
    return low, high


@kernel
def _best_seam(us: Array, vs: Array, length: float) -> tuple[float, float]:
    """The share of the area that the best cut at some u leaves, and that u."""
    count = int(length / _SEAM_SLICE) + 1
    if count < 2:
        return 1.0, 0.0
    low, high = _slices(us, vs, length, count)
    before, after = _areas(low, high, 1), _areas(low, high, -1)
    least, cut = np.inf, 0
    for place in range(1, count):
        if before[place - 1] + after[place] < least:
            least, cut = before[place - 1] + after[place], place
    return least / after[0], cut * length / count


@kernel
def _areas(low: Array, high: Array, step: int) -> Array:
    """The area around all slices up to each one, from the front or the back, in slices times m."""
    areas, least, greatest, used = np.empty(len(low)), np.inf, -np.inf, 0
    for turn in range(len(low)):
        place = turn if step > 0 else len(low) - 1 - turn
        if low[place] < np.inf:
            least, greatest, used = min(least, low[place]), max(greatest, high[place]), turn + 1
        areas[place] = used * (greatest - least + _LINE_WIDTH)
    return areas


def fit_outlines(points: Array, labels: Array, split: bool) -> tuple[Array, Array]:
    """Rows of x, y, length, width and yaw, and each point's row (negative for noise)."""
    owners, outlines, count = np.full(len(labels), -1), np.empty((len(labels), 5)), 0
    (members, starts), are_pieces = _group(labels), False
    while len(members) or not are_pieces:
        rectangles, along, across = fit_rectangles(points, members, starts)
        if split:
            pieces = choose_cuts(rectangles, along, across, starts, are_pieces)
        else:
            pieces = np.full(len(members), WHOLE, np.int8)
        members, starts, count = _settle(
            members, starts, rectangles, pieces, owners, outlines, count
        )
        are_pieces = True
    return outlines[:count], owners


@kernel
def _group(labels: Array) -> tuple[Array, Array]:
    """The indices of the clustered points by cluster, and where each cluster starts and ends."""
    places = np.zeros(len(labels), np.uint32)
    for label in labels:
        if label >= 0:
            places[label] += 1
    starts, count = np.zeros(len(labels) + 1, np.uint32), 0
    for label in range(len(places)):
        if places[label]:
            starts[count + 1], places[label] = starts[count] + places[label], starts[count]
            count += 1
    members = np.empty(starts[count], np.uint32)
    for i, label in enumerate(labels):
        if label >= 0:
            members[places[label]] = i
            places[label] += 1
    return members, starts[: count + 1]


@kernel
def _settle(
    members: Array,
    starts: Array,
    rectangles: Array,
    pieces: Array,
    owners: Array,
    outlines: Array,
    row: int,
) -> tuple[Array, Array, int]:
    """Enters whole groups from `row` on. Returns the others' pieces, and the next free row."""
    rest, rest_starts = np.empty(len(members), np.uint32), np.zeros(2 * len(starts), np.uint32)
    size = count = 0
    for k in range(len(rectangles)):
        if pieces[starts[k]] == WHOLE:
            for column in range(5):
                outlines[row, column] = rectangles[k, column]
            for j in range(starts[k], starts[k + 1]):
                owners[members[j]] = row
            row += 1
            continue
        for piece in range(2):
            for j in range(starts[k], starts[k + 1]):
                if pieces[j] == piece:
                    rest[size] = members[j]
                    size += 1
            count += 1
            rest_starts[count] = size
    return rest[:size], rest_starts[: count + 1], row
