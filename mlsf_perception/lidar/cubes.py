"""Sorts 3D points into cubes whose diagonal is DBSCAN's radius, in linear time."""

import numpy as np

from mlsf_core.types import Array
from mlsf_perception.compiled import kernel

# A neighbour lies at most this many cubes away along each axis.
_REACH = 2
_ROWS = 2 * _REACH + 1
# Just under 1 / sqrt(3), so that rounding never makes a diagonal too long.
_EDGE = 0.577
_KEY_BITS = 21
_DIGIT_BITS = 11
_LOOK_AHEAD = 4


@kernel
def sort_into_cubes(points: Array, radius: float) -> tuple[Array, Array, Array, Array]:
    """The order of the points by cube, the points in it, each cube's start, and its near cubes."""
    keys, row_stride, column_stride = _cube_keys(points, radius * _EDGE)
    order = _radix_order(keys)
    keys = keys[order]
    starts = _run_starts(keys)
    near = _near_cubes(keys[starts[:-1]], row_stride, column_stride)
    return order, _take_rows(points, order), starts, near


@kernel
def _cube_keys(points: Array, edge: float) -> tuple[Array, int, int]:
    """Keys that sort by x, then y, then z, and what one cube in x and in y adds to them."""
    keys, stride = np.zeros(len(points), np.int64), 1
    strides = np.empty(3, np.int64)
    for axis in (2, 1, 0):
        values, lowest, highest = points[:, axis], np.inf, -np.inf
        for i in range(len(values)):
            lowest, highest = min(lowest, values[i]), max(highest, values[i])
            if not np.isfinite(values[i]):
                raise ValueError("a point is not finite")
        cubes = max(highest - lowest, 0) / edge + _ROWS
        if cubes >= 1 << _KEY_BITS:
            raise ValueError("the points are a million radii apart")
        for i in range(len(values)):
            keys[i] += int((values[i] - lowest) * (1 / edge)) * stride
        strides[axis] = stride
        stride *= int(cubes)
    return keys, strides[0], strides[1]


@kernel
def _radix_order(keys: Array) -> Array:
    """`argsort` in linear time."""
    order, spare = np.arange(len(keys), dtype=np.uint32), np.empty(len(keys), np.uint32)
    mask, shift, largest = (1 << _DIGIT_BITS) - 1, 0, keys.max() if len(keys) else 0
    while shift < 64 and largest >> shift:
        places = np.zeros(mask + 2, np.int64)
        for key in keys:
            places[(key >> shift & mask) + 1] += 1
        places = places.cumsum()
        for i in order:
            digit = keys[i] >> shift & mask
            spare[places[digit]] = i
            places[digit] += 1
        order, spare, shift = spare, order, shift + _DIGIT_BITS
    return order


@kernel
def _take_rows(points: Array, order: Array) -> Array:
    """`points[order]`, which Numba would copy row by row at several times the cost."""
    taken = np.empty((len(order), 3))
    for i in range(len(order)):
        for axis in range(3):
            taken[i, axis] = points[order[i], axis]
    return taken


@kernel
def _run_starts(keys: Array) -> Array:
    """Where each cube's points start, and where the last one's end."""
    starts, count = np.zeros(len(keys) + 1, np.uint32), min(len(keys), 1)
    for i in range(1, len(keys)):
        starts[count] = i
        count += keys[i] != keys[i - 1]
    starts[count] = len(keys)
    return starts[: count + 1]


@kernel
def _near_cubes(keys: Array, row_stride: int, column_stride: int) -> Array:
    """For each cube and row in reach, the span of cubes whose columns are in reach.

    The middle row is its own. A span holds whole columns, since a scan is flat and they are short.
    """
    near = np.empty((len(keys), _ROWS, 2), np.uint32)
    reach = _REACH * column_stride + _REACH
    padded = np.full(len(keys) + _LOOK_AHEAD, np.iinfo(np.int64).max)
    for cube in range(len(keys)):
        padded[cube] = keys[cube]
    bounds = np.zeros((_ROWS, 2), np.uint32)
    for cube in range(len(keys)):
        for row in range(_ROWS):
            for end in range(2):
                limit = keys[cube] + (row - _REACH) * row_stride + (reach + 1 if end else -reach)
                bounds[row, end] = near[cube, row, end] = _first_from(
                    padded, bounds[row, end], limit
                )
    return near


@kernel
def _first_from(keys: Array, place: int, limit: int) -> int:
    """Moves on to the first key from `limit` up. Counting a few at once leaves little to guess."""
    while True:
        smaller = 0
        for ahead in range(_LOOK_AHEAD):
            smaller += keys[np.uint64(place + ahead)] < limit
        place += smaller
        if smaller < _LOOK_AHEAD:
            return place
