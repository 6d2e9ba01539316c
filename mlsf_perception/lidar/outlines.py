"""Covers each cluster with tight rectangles: fit one, cut it if it fits badly, and fit again.

A solid object's points lie on the side of its rectangle that faces the LiDAR. Where they lie well
behind that side, rays have crossed the space in between, so the rectangle covers free ground. That
happens at a guard rail in a bend, a bay in a wall, or two objects in one cluster.

`us` and `vs` are the points' coordinates along and across their rectangle.
"""

import numpy as np

from mlsf_core.types import Array
from mlsf_perception.kernels import kernel
from mlsf_perception.lidar.l_shape import fit_rectangles

# In place of a piece's number, for the points of a rectangle that is kept.
_UNCUT = -1
# No road vehicle is larger, even with its mirrors and a poor fit, m.
_MAX_LENGTH, _MAX_WIDTH = 20.0, 3.2
# How far the points may lie behind the side that faces the LiDAR, m.
_SLACK = 0.3
# A shorter rectangle is never cut, since it covers little and could be a cyclist, m.
_MIN_LENGTH = 2.0
# The same two limits for what could be a car or van, m. They are looser, since its corners are
# round and often only its roof shows.
_CAR_SLACK, _CAR_MIN_LENGTH = 0.6, 3.0
# A rectangle could be a car up to this length. A piece of an earlier cut also needs this width, m.
_MAX_CAR_LENGTH, _MIN_CAR_WIDTH = 6.0, 1.2
# The length of the slices in which the slack is measured, and between which a cut is tried, m.
_SLACK_SLICE, _CUT_SLICE = 0.5, 0.2
# A cut that leaves less than this share of the area has found the border between two objects.
# Without such a cut, the rectangle is halved.
_GOOD_CUT = 0.65
# Added to every width, so that a straight line of points has an area, m.
_LINE_WIDTH = 0.05


def fit_outlines(points: Array, labels: Array, split: bool) -> tuple[Array, Array]:
    """Rows of x, y, length, width and yaw, and for each point its row, or -1 for noise.

    With `split`, a cluster that one rectangle fits badly gets several.
    """
    owners, outlines, count = np.full(len(labels), -1), np.empty((len(labels), 5)), 0
    (members, starts), are_pieces = _group_by_label(labels), False
    while len(members) or not are_pieces:
        rectangles, along, across = fit_rectangles(points, members, starts)
        if split:
            pieces = _choose_cuts(rectangles, along, across, starts, are_pieces)
        else:
            pieces = np.full(len(members), _UNCUT, np.int8)
        members, starts, count = _apply_cuts(
            members, starts, rectangles, pieces, owners, outlines, count
        )
        are_pieces = True
    return outlines[:count], owners


@kernel
def _group_by_label(labels: Array) -> tuple[Array, Array]:
    """The `members` and `starts` that `fit_rectangles` takes, with a group for each cluster."""
    offsets = np.zeros(len(labels), np.uint32)
    for label in labels:
        if label >= 0:
            offsets[label] += 1
    starts, count = np.zeros(len(labels) + 1, np.uint32), 0
    for label in range(len(offsets)):
        if offsets[label]:
            starts[count + 1], offsets[label] = starts[count] + offsets[label], starts[count]
            count += 1
    members = np.empty(starts[count], np.uint32)
    for i, label in enumerate(labels):
        if label >= 0:
            members[offsets[label]] = i
            offsets[label] += 1
    return members, starts[: count + 1]


@kernel
def _choose_cuts(
    rectangles: Array, along: Array, across: Array, starts: Array, are_pieces: bool
) -> Array:
    """For each member of a group, _UNCUT or the piece that it goes to, 0 or 1.

    `are_pieces` says that the groups come from an earlier cut.
    """
    pieces = np.full(len(along), _UNCUT, np.int8)
    for k in range(len(rectangles)):
        length, width = rectangles[k, 2], rectangles[k, 3]
        us, vs = along[starts[k] : starts[k + 1]], across[starts[k] : starts[k + 1]]
        if not _covers_free_ground(us, vs, length, width, are_pieces):
            continue
        crosswise, at_u = _best_cut(us, vs, length)
        lengthwise, at_v = _best_cut(vs, us, width)
        if min(crosswise, lengthwise) > _GOOD_CUT:
            values, limit = us, length / 2
        else:
            values, limit = (us, at_u) if crosswise <= lengthwise else (vs, at_v)
        for j in range(len(values)):
            pieces[starts[k] + j] = values[j] > limit
    return pieces


@kernel
def _covers_free_ground(us: Array, vs: Array, length: float, width: float, is_piece: bool) -> bool:
    """Whether the rectangle is too large for a vehicle, or stands clear of its points.

    The latter takes two slices in a row with too much slack, and for a car also most of all slices.
    """
    if length > _MAX_LENGTH or width > _MAX_WIDTH:
        return True
    could_be_car = length <= _MAX_CAR_LENGTH and (width >= _MIN_CAR_WIDTH or not is_piece)
    allowed = _CAR_SLACK if could_be_car else _SLACK
    if length < (_CAR_MIN_LENGTH if could_be_car else _MIN_LENGTH) or width <= allowed:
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
        index = min(int(us[j] * scale), count - 1)
        low[index], high[index] = min(low[index], vs[j]), max(high[index], vs[j])
    return low, high


@kernel
def _best_cut(us: Array, vs: Array, length: float) -> tuple[float, float]:
    """The share of the area that is left after the best cut across u, and the u of that cut."""
    count = int(length / _CUT_SLICE) + 1
    if count < 2:
        return 1.0, 0.0
    low, high = _slices(us, vs, length, count)
    before, after = _cumulative_areas(low, high, 1), _cumulative_areas(low, high, -1)
    least, cut = np.inf, 0
    for index in range(1, count):
        if before[index - 1] + after[index] < least:
            least, cut = before[index - 1] + after[index], index
    return least / after[0], cut * length / count


@kernel
def _cumulative_areas(low: Array, high: Array, step: int) -> Array:
    """For each slice, the area of the rectangle around it and all before it, in slices times m.

    With a negative `step`, the slices are taken from the last one backwards.
    """
    areas, least, greatest, used = np.empty(len(low)), np.inf, -np.inf, 0
    for k in range(len(low)):
        index = k if step > 0 else len(low) - 1 - k
        if low[index] < np.inf:
            least, greatest, used = min(least, low[index]), max(greatest, high[index]), k + 1
        areas[index] = used * (greatest - least + _LINE_WIDTH)
    return areas


@kernel
def _apply_cuts(
    members: Array,
    starts: Array,
    rectangles: Array,
    pieces: Array,
    owners: Array,
    outlines: Array,
    row: int,
) -> tuple[Array, Array, int]:
    """Writes the uncut rectangles to `outlines` from `row` on, and their points' to `owners`.

    Returns the pieces of the other groups as new `members` and `starts`, and the next free row.
    """
    rest, rest_starts = np.empty(len(members), np.uint32), np.zeros(2 * len(starts), np.uint32)
    size = count = 0
    for k in range(len(rectangles)):
        if pieces[starts[k]] == _UNCUT:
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
