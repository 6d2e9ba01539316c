"""A scan reduced to what it shows in each direction: how far it reaches, and what stands there."""

from typing import NamedTuple

import numpy as np

from calibration.rig import Rig
from mlsf_core.decoding.scans import laid_out
from mlsf_core.types import Array, Scan
from mlsf_perception.kernels import kernel

DIRECTIONS = 768
"""They divide a square's edge evenly, anticlockwise from the right: 0.3° to 0.6° each."""
# Heights are sorted into layers, from below the road to above a house's eaves, m.
_LAYER, _LAYERS, _LOWEST = 0.4, 20, -1.8
# What is nearer to the sensor sits on its window, m.
_WINDOW = 1.0
# Mirrors and mounts stand this far out of the vehicle's sides, m.
_BODY_MARGIN = 0.55
# Two returns show an upright surface if one is this much above the other, m, and they lean less
# than this from the vertical. No road or embankment is as steep.
_LEAST_RISE, _MOST_LEAN = 0.15, 0.6
# Uprights in one direction are two things from this far apart, m.
_APART = 1.5
# So many points at a time stay in the first-level cache.
_BATCH = 1024
# Of a scan with more points, every second one tells as much.
_DENSE = 80_000
_EMPTY = np.uint64(2**64 - 1)


class Panorama(NamedTuple):
    """One row for each direction. Ranges are measured on the ground plane, m."""

    farthest: Array
    """The range of the farthest return, or zero without any."""
    slope: Array
    """The nearest return's height above a level road, over its range; or NaN."""
    uprights: Array
    """(directions, 2, 2): the x and y of the nearest and the farthest upright surface, or NaN."""

    @classmethod
    def of(cls, scan: Scan, rig: Rig) -> "Panorama":
        """`scan` is in the vehicle's axes. Returns from the vehicle itself are left out."""
        scan, vehicle = laid_out(scan), rig.vehicle
        side = vehicle.width / 2 + _BODY_MARGIN
        body = [vehicle.rear, vehicle.front, vehicle.centre_y - side, vehicle.centre_y + side]
        floor = np.float32(_LOWEST - rig.lidar.height)
        nearest, reach = _sort(scan, np.array(body, np.float32), floor)
        return cls(*_survey(scan, nearest, reach, float(rig.lidar.height)))


def direction_of(x: float, y: float) -> int:
    """The row of a panorama in which a place ahead of the LiDAR lies."""
    return int((1 + y / (abs(x) + abs(y))) * (DIRECTIONS // 4))


@kernel
def _sort(scan: Scan, body: Array, floor: np.float32) -> tuple[Array, Array]:
    """For each direction and layer, its nearest point and the squared range of its farthest.

    Positive floats sort as their bits do, so one word holds a squared range and its point's index.
    """
    nearest = np.full(DIRECTIONS * _LAYERS + 1, _EMPTY, np.uint64)
    reach = np.zeros(DIRECTIONS * _LAYERS + 1, np.uint32)
    cells, squares = np.empty(_BATCH, np.uint32), np.empty(_BATCH, np.float32)
    bits, batch = squares.view(np.uint32), np.zeros((3, _BATCH), np.float32)
    stride = 2 if len(scan) > _DENSE else 1
    for start in range(0, len(scan), _BATCH * stride):
        count = min(_BATCH, (len(scan) - start) // stride)
        points = scan[start::stride]
        for i in range(count):
            batch[0, i], batch[1, i], batch[2, i] = points[i, 0], points[i, 1], points[i, 2]
        _locate(batch, body, floor, cells, squares)
        for i in range(count):
            cell = cells[i]
            word = np.uint64(bits[i]) << np.uint64(32) | np.uint64(start + i * stride)
            nearest[cell], reach[cell] = min(nearest[cell], word), max(reach[cell], bits[i])
    return nearest, reach.view(np.float32)


@kernel
def _locate(batch: Array, body: Array, floor: np.float32, cells: Array, squares: Array) -> None:
    """Each point's direction and layer as one index, and its squared range. It is vectorised."""
    rear, front, right, left, one = body[0], body[1], body[2], body[3], np.float32(1)
    for i in range(_BATCH):
        x, y, z = batch[0, i], batch[1, i], batch[2, i]
        squares[i] = square = x * x + y * y
        foreign = (x < rear) | (x > front) | (y < right) | (y > left)
        is_finite = square + z * z < np.float32(np.inf)
        usable = foreign & (square > np.float32(_WINDOW**2)) & is_finite
        lean = y / (abs(x) + abs(y))
        turn = one + lean if x >= 0 else np.float32(3) - lean
        direction = min(np.floor(turn * np.float32(DIRECTIONS // 4)), np.float32(DIRECTIONS - 1))
        layer = np.floor((z - floor) * np.float32(1 / _LAYER))
        layer = min(max(layer, np.float32(0)), np.float32(_LAYERS - 1))
        cell = direction * np.float32(_LAYERS) + layer
        cells[i] = np.int32(cell if usable else np.float32(DIRECTIONS * _LAYERS))


@kernel
def _survey(scan: Scan, nearest: Array, reach: Array, height: float) -> tuple[Array, Array, Array]:
    farthest, slope = np.zeros(DIRECTIONS), np.full(DIRECTIONS, np.nan)
    uprights = np.full((DIRECTIONS, 2, 2), np.nan)
    for direction in range(DIRECTIONS):
        below, below_z, closest, near, far, square = np.inf, np.inf, np.inf, np.inf, 0.0, 0.0
        for cell in range(direction * _LAYERS, (direction + 1) * _LAYERS):
            if nearest[cell] == _EMPTY:
                continue
            k = np.uint32(nearest[cell])
            x, y, z = scan[k, 0], scan[k, 1], scan[k, 2]
            distance, square = np.sqrt(x * x + y * y), max(square, reach[cell])
            if distance < closest:
                closest, slope[direction] = distance, (z + height) / distance
            if z - below_z > _LEAST_RISE and abs(distance - below) < _MOST_LEAN * (z - below_z):
                if distance < near - _APART:
                    near, uprights[direction, 0, 0], uprights[direction, 0, 1] = distance, x, y
                if distance > far + _APART:
                    far, uprights[direction, 1, 0], uprights[direction, 1, 1] = distance, x, y
            below, below_z = distance, z
        if far < near + _APART:
            uprights[direction, 1, 0] = uprights[direction, 1, 1] = np.nan
        farthest[direction] = np.sqrt(square)
    return farthest, slope, uprights
