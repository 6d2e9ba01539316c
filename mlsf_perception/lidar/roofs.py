"""Joins a car's roof to its body.

Windows return nothing, so the roof and the seats lie a metre or two behind the last point of the
bonnet or boot. A DBSCAN radius that bridged this gap would also join people to walls.
"""

import numpy as np

from mlsf_core.types import Array
from mlsf_perception.kernels import kernel
from mlsf_perception.lidar.boxes import cluster_statistics
from mlsf_perception.lidar.grid import RING_WIDTH, SECTORS
from mlsf_perception.lidar.voxels import Voxels

# A roof's cluster starts above the bonnet's height, and is less tall than a person's upper half, m.
_MIN_ROOF_HEIGHT, _MAX_ROOF_THICKNESS = 0.7, 0.7
# A body's diagonal is longer than a person's. Even with its roof, it is no longer than a car's, m.
_MIN_BODY, _MAX_CAR = 0.9, 5.0
# How far behind its body a roof may lie, m.
_MAX_GAP = 3.0
# At least this share of a roof's voxels must lie straight behind a body.
_SHARE_BEHIND = 0.5


def join_roofs(voxels: Voxels, labels: Array, grid_size: int) -> Array:
    """The voxels' labels, with each roof's label changed to that of its body."""
    bounds, is_roof, is_body = _candidates(voxels, labels)
    reach = round(_MAX_GAP / RING_WIDTH)
    bodies = _bodies_in_front(voxels.cells, labels, is_roof, is_body, grid_size, SECTORS, reach)
    return _join(bodies, bounds).take(labels)


@kernel
def _candidates(voxels: Voxels, labels: Array) -> tuple[Array, Array, Array]:
    """Each cluster's bounds in x and y, whether it may be a roof, and whether it may be a body."""
    count = labels.max() + 1 if len(labels) else 0
    clusters, bounds = cluster_statistics(voxels, labels, count), np.empty((4, count))
    is_roof, is_body = np.empty(count, np.bool_), np.empty(count, np.bool_)
    for k in range(count):
        bounds[0, k], bounds[1, k] = clusters.min_x[k], clusters.min_y[k]
        bounds[2, k], bounds[3, k] = clusters.max_x[k], clusters.max_y[k]
        size = np.hypot(bounds[2, k] - bounds[0, k], bounds[3, k] - bounds[1, k])
        raised, thickness = clusters.low[k] - clusters.ground[k], clusters.top[k] - clusters.low[k]
        is_roof[k] = (
            raised > _MIN_ROOF_HEIGHT and thickness < _MAX_ROOF_THICKNESS and size < _MAX_CAR
        )
        is_body[k] = _MIN_BODY < size < _MAX_CAR
    return bounds, is_roof, is_body


@kernel
def _bodies_in_front(
    cells: Array, labels: Array, is_roof: Array, is_body: Array, size: int, sectors: int, rings: int
) -> Array:
    """For each roof, the first body that is found between it and the LiDAR, or -1."""
    occupants = np.full(size, -1, np.int32)
    for v, label in enumerate(labels):
        if label >= 0 and is_body[label]:
            occupants[cells[v]] = label
    bodies, votes = np.full(len(is_roof), -1), np.zeros(len(is_roof))
    for v, label in enumerate(labels):
        if label < 0 or not is_roof[label]:
            continue
        votes[label] -= _SHARE_BEHIND
        for cell in range(cells[v], max(cells[v] - rings * sectors, 0) - 1, -sectors):
            if occupants[cell] >= 0 and occupants[cell] != label:
                if bodies[label] < 0:
                    bodies[label] = occupants[cell]
                votes[label] += 1
                break
    for label in range(len(bodies)):
        if votes[label] < 0:
            bodies[label] = -1
    return bodies


@kernel
def _join(bodies: Array, bounds: Array) -> Array:
    """A table from old labels to new ones, whose last entry keeps noise at -1.

    A body takes on roofs for as long as the whole stays within a car's size.
    """
    renamed = np.arange(len(bodies) + 1)
    renamed[-1] = -1
    for roof, body in enumerate(bodies):
        while body >= 0 and renamed[body] != body:
            body = renamed[body]
        if body < 0 or body == roof:
            continue
        min_x, min_y = min(bounds[0, roof], bounds[0, body]), min(bounds[1, roof], bounds[1, body])
        max_x, max_y = max(bounds[2, roof], bounds[2, body]), max(bounds[3, roof], bounds[3, body])
        if np.hypot(max_x - min_x, max_y - min_y) < _MAX_CAR:
            bounds[0, body], bounds[1, body] = min_x, min_y
            bounds[2, body], bounds[3, body] = max_x, max_y
            renamed[roof] = body
    for label in range(len(bodies)):
        while renamed[renamed[label]] != renamed[label]:
            renamed[label] = renamed[renamed[label]]
    return renamed
