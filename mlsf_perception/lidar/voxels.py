"""Merges the points that could hit the vehicle into voxels."""

from typing import NamedTuple

import numpy as np

from mlsf_core.types import Array, Scan
from mlsf_perception.kernels import kernel
from mlsf_perception.lidar.ground import Ground

TALLNESS = 2
"""A voxel's height over its width."""
# Points above the ceiling are kept only as a bit mask for each cell, with one bit for every _LEVEL
# metres of height. The levels reach above the tallest road vehicle.
_LEVEL, _LEVELS = 0.1, 30
# An object ends at a vertical gap wider than that between two beams, which is _GAP metres plus
# _GAP_GROWTH times the range.
_GAP, _GAP_GROWTH = 0.15, 0.01
# The bits for each axis in a voxel's key.
_KEY_BITS = 20
# The multiplier of Fibonacci hashing: 2^64 over the golden ratio.
_FIBONACCI = np.uint64(0x9E3779B97F4A7C15)


class Voxels(NamedTuple):
    """Each array has one row for each voxel."""

    centres: Array
    """The mean x, y and z of its points."""
    low: Array
    """The z of its lowest point."""
    top: Array
    """The z of its highest point, or of the points that continue it above the ceiling."""
    points: Array
    """How many points it holds."""
    reflectance: Array
    """The sum of its points' reflectances."""
    cells: Array
    """Its cell in the polar grid."""
    ground: Array
    """The z of the ground below it."""
    upright: Array
    """Whether its cell holds something steeper than ground."""


def voxelise(
    scan: Scan, cells: Array, ground: Ground, floor: float, ceiling: float, width: float
) -> Voxels:
    """The voxels of the points from `floor` to `ceiling` above the ground, in the scan's order."""
    kept, overhead = _layer(scan, cells, ground.height, floor, ceiling)
    owners, count = _number_voxels(scan, kept, width)
    centres, low, high, points, reflectance, voxel_cells = _accumulate(
        scan, cells, kept, owners, count
    )
    top, below, upright = _extend_tops(centres, high, voxel_cells, ground, ceiling, overhead)
    return Voxels(centres, low, top, points, reflectance, voxel_cells, below, upright)


@kernel
def _layer(
    scan: Scan, cells: Array, ground: Array, floor: float, ceiling: float
) -> tuple[Array, Array]:
    """The indices of the points between floor and ceiling, and each cell's mask of levels above."""
    kept, count = np.empty(len(scan), np.uint32), 0
    overhead = np.zeros(len(ground), np.int32)
    for i in range(len(scan)):
        if cells[i] < 0:
            continue
        height = scan[i, 2] - ground[cells[i]]
        if height <= ceiling:
            kept[np.uint32(count)] = i
            count += height >= floor
        elif height < ceiling + _LEVELS * _LEVEL:
            overhead[cells[i]] |= 1 << int((height - ceiling) / _LEVEL)
    return kept[:count], overhead


@kernel
def _number_voxels(scan: Scan, kept: Array, width: float) -> tuple[Array, int]:
    """Each kept point's voxel, and the number of voxels. A hash table avoids a sort."""
    bits = int(np.log2(len(kept) * 1.25 + 1)) + 1
    # A free slot holds -1, which indexes the last key, and that is set to the key being sought. So
    # the probe stops at a free slot as at a match, and there is no branch to mispredict.
    table, keys = np.full(1 << bits, -1, np.int32), np.empty(len(kept) + 1, np.int64)
    owners, count = np.empty(len(kept), np.uint32), 0
    scale, middle = 1 / width, 1 << (_KEY_BITS - 1)
    for k in range(len(kept)):
        i = kept[k]
        key = int(scan[i, 0] * scale + middle) << 2 * _KEY_BITS
        key |= int(scan[i, 1] * scale + middle) << _KEY_BITS
        key |= int(scan[i, 2] * (scale / TALLNESS) + middle)
        slot = np.int64((np.uint64(key) * _FIBONACCI) >> np.uint64(64 - bits))
        keys[-1] = keys[count] = key
        while keys[table[slot]] != key:
            slot = (slot + 1) & (len(table) - 1)
        is_new = table[slot] < 0
        owners[k] = table[slot] = table[slot] + is_new * (count + 1)
        count += is_new
    return owners, count


@kernel
def _accumulate(
    scan: Scan, cells: Array, kept: Array, owners: Array, count: int
) -> tuple[Array, ...]:
    """Each voxel's centre, lowest and highest z, number of points, summed reflectance and cell."""
    centres, reflectance = np.zeros((count, 3)), np.zeros(count)
    low, high = np.full(count, np.inf, np.float32), np.full(count, -np.inf, np.float32)
    points, voxel_cells = np.zeros(count, np.int32), np.empty(count, np.int32)
    for k in range(len(kept)):
        i, v = kept[k], owners[k]
        for axis in range(3):
            centres[v, axis] += scan[i, axis]
        low[v], high[v] = min(low[v], scan[i, 2]), max(high[v], scan[i, 2])
        points[v] += 1
        reflectance[v] += scan[i, 3]
        voxel_cells[v] = cells[i]
    for v in range(count):
        for axis in range(3):
            centres[v, axis] /= points[v]
    return centres, low, high, points, reflectance, voxel_cells


@kernel
def _extend_tops(
    centres: Array, tops: Array, voxel_cells: Array, ground: Ground, ceiling: float, overhead: Array
) -> tuple[Array, Array, Array]:
    """Raises `tops` through the occupied levels above the ceiling, as far as the first gap.

    So a lorry gets its full height, but a pedestrian is not joined to the tree overhead. It also
    returns the ground's `height` and `upright` for each voxel.
    """
    below, upright = np.empty(len(tops), ground.height.dtype), np.empty(len(tops), np.bool_)
    for v in range(len(tops)):
        cell = np.uint32(voxel_cells[v])
        below[v], upright[v] = ground.height[cell], ground.upright[cell]
        if not overhead[cell]:
            continue
        gap = _GAP + _GAP_GROWTH * np.sqrt(centres[v, 0] ** 2 + centres[v, 1] ** 2)
        levels, z = overhead[cell], below[v] + np.float32(ceiling) + _LEVEL / 2
        while levels and z - tops[v] <= gap:
            if levels & 1:
                tops[v] = z
            levels >>= 1
            z += _LEVEL
    return tops, below, upright
