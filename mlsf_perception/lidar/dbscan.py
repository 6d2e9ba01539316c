"""DBSCAN of 3D points. Both versions return scikit-learn's labels and core points.

The tuned one sorts the points into cubes whose diagonal is the radius. A cube's core points are
then one cluster, and two cubes are joined by their first close pair, so no list of neighbours is
ever made.
"""

from collections.abc import Callable

import numpy as np

from mlsf_core.types import Array
from mlsf_perception.kernels import kernel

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


Dbscan = Callable[[Array, float, int], tuple[Array, Array]]
"""From points, the radius and the least neighbours to labels and the mask of core points."""

NOISE = -1


def sklearn_dbscan(points: Array, radius: float, min_points: int) -> tuple[Array, Array]:
    from sklearn.cluster import DBSCAN

    core = np.zeros(len(points), bool)
    if not len(points):
        return np.zeros(0, np.int64), core
    fitted = DBSCAN(eps=radius, min_samples=min_points).fit(points)
    core[fitted.core_sample_indices_] = True
    return fitted.labels_, core


def tuned_dbscan(points: Array, radius: float, min_points: int) -> tuple[Array, Array]:
    """Each point's cluster or NOISE, and whether it is a core point."""
    return _cluster(*sort_into_cubes(points, radius), radius**2, min_points)


@kernel
def _cluster(
    order: Array, points: Array, starts: Array, near: Array, limit: float, min_points: int
) -> tuple[Array, Array]:
    is_core = _core_points(points, starts, near, limit, min_points)
    roots = _join_cubes(points, starts, near, limit, is_core)
    clusters = _number_clusters(roots, starts, order, is_core)
    clusters = _label_points(points, starts, near, limit, is_core, clusters)
    labels, core = np.empty_like(clusters), np.empty_like(is_core)
    for i in range(len(order)):
        labels[order[i]], core[order[i]] = clusters[i], is_core[i]
    return labels, core


@kernel
def _squared_distance(points: Array, i: int, j: int) -> float:
    dx, dy = points[i, 0] - points[j, 0], points[i, 1] - points[j, 1]
    return dx * dx + dy * dy + (points[i, 2] - points[j, 2]) ** 2


@kernel
def _core_points(points: Array, starts: Array, near: Array, limit: float, enough: int) -> Array:
    core, rows = np.ones(len(points), np.bool_), near.shape[1]
    for cube in range(len(near)):
        if starts[cube + 1] - starts[cube] >= enough:
            continue
        for i in range(starts[cube], starts[cube + 1]):
            count = 0
            for turn in range(rows):
                row = (turn + rows // 2) % rows  # its own row first, which mostly settles it
                for j in range(starts[near[cube, row, 0]], starts[near[cube, row, 1]]):
                    count += _squared_distance(points, i, j) <= limit
                if count >= enough:
                    break
            core[i] = count >= enough
    return core


@kernel
def _root(parents: Array, cube: int) -> int:
    while parents[cube] != cube:
        parents[cube] = parents[parents[cube]]
        cube = parents[cube]
    return cube


@kernel
def _touch(points: Array, starts: Array, core: Array, limit: float, one: int, other: int) -> bool:
    for i in range(starts[one], starts[one + 1]):
        for j in range(starts[other], starts[other + 1]):
            if _squared_distance(points, i, j) <= limit and core[i] and core[j]:
                return True
    return False


@kernel
def _join_cubes(points: Array, starts: Array, near: Array, limit: float, core: Array) -> Array:
    """For each cube, one cube that stands for all whose core points are connected to its own."""
    parents = np.arange(len(near), dtype=np.uint32)
    for cube in range(len(near)):
        root = cube
        # The nearest rows first: once joined to those, it needs no test against most others.
        for row in range(near.shape[1] // 2, -1, -1):
            for other in range(min(near[cube, row, 1], cube) - 1, near[cube, row, 0] - 1, -1):
                if parents[other] == root:
                    continue
                other_root = _root(parents, other)
                if other_root != root and _touch(points, starts, core, limit, cube, other):
                    parents[max(root, other_root)] = min(root, other_root)
                    root = min(root, other_root)
    for cube in range(len(near)):
        parents[cube] = parents[parents[cube]]
    return parents


@kernel
def _number_clusters(roots: Array, starts: Array, order: Array, core: Array) -> Array:
    """Each core point's cluster. They are numbered by their first core point in the input."""
    numbers = np.full(len(roots), NOISE)
    input_roots = np.full(len(order), NOISE)
    for cube in range(len(roots)):
        for i in range(starts[cube], starts[cube + 1]):
            if core[i]:
                input_roots[order[i]] = roots[cube]
    clusters, count = np.full(len(order), NOISE), 0
    for i, root in enumerate(input_roots):
        if root != NOISE:
            if numbers[root] == NOISE:
                numbers[root] = count
                count += 1
            clusters[i] = numbers[root]
    return clusters[order]


@kernel
def _label_points(
    points: Array, starts: Array, near: Array, limit: float, core: Array, labels: Array
) -> Array:
    """Adds the border points. One that several clusters reach goes to the first."""
    for cube in range(len(near)):
        for i in range(starts[cube], starts[cube + 1]):
            for row in range(0 if core[i] else near.shape[1]):
                for j in range(starts[near[cube, row, 0]], starts[near[cube, row, 1]]):
                    earlier = labels[i] == NOISE or labels[j] < labels[i]
                    if core[j] and earlier and _squared_distance(points, i, j) <= limit:
                        labels[i] = labels[j]
    return labels
