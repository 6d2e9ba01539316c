"""DBSCAN of 3D points. Both versions return scikit-learn's labels and core points.

The tuned one sorts the points into cubes whose diagonal is the radius. A cube's core points are
then one cluster, and two cubes are joined by their first close pair, so no list of neighbours is
ever made.
"""

from collections.abc import Callable

import numpy as np

from mlsf_core.types import Array
from mlsf_perception.compiled import kernel
from mlsf_perception.lidar.cubes import sort_into_cubes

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
