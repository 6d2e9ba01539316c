"""Tells spray, dust and exhaust, here all called mist, from surfaces.

A surface stops nearly every ray that reaches its voxel. Mist stops only a few, and returns little
light. Farther ahead, a dark surface leaves lone points too, so there a point counts as mist only if
rays pass it on both sides. A voxel's fill is the share of the rays through it that return.
"""

import numpy as np

from mlsf_core.types import Array, Scan
from mlsf_perception.kernels import kernel
from mlsf_perception.lidar.bloom import is_bloom
from mlsf_perception.lidar.voxels import Voxels

DIM = 0.1
"""A mean reflectance below this could be mist. It is no proof, since black paint is as dim."""
# The greatest fill of mist, and the least of a black car.
_MIST_FILL, _SURFACE_FILL = 0.08, 0.25
# A voxel is judged by its fill only if more rays cross it. With fewer, a surface too leaves lone
# points in some voxels.
_MIN_RAYS_FOR_FILL = 8.0
# Among this many rays, a lone point is a stray however bright it is, such as a tail light's halo.
_MIN_RAYS_FOR_STRAY = 30.0
# The test for passing rays needs this many. With fewer, a lone point may well be all that shows of
# a thin object.
_MIN_RAYS_FOR_PASSING = 2.0
# A fill counts at most this many rays, since glossy black paint mirrors nearly all away at close
# range.
_MAX_RAYS = 20.0
# The solidity of a cluster of lone, dim points, as a piecewise linear function of the rays through
# each voxel. Far away, where rays are few, a dark car looks just like mist.
_MIST_RAYS, _MIST_SOLIDITY = (1.0, 2.0, 4.0), (1.0, 0.5, 0.2)

# The test for passing rays sorts directions into bins of this height, and looks this far to each
# side of a point, rad. That spans two rays of one beam.
_BIN_ANGLE = 0.007
# The columns cover the half plane ahead. The rows wrap around every 25°.
_COLUMNS, _ROWS = 256, 64
_BINS = _COLUMNS * _ROWS
# A ray that ends within this of a point's range has met the same surface, m.
_SAME_SURFACE = 0.3


def without_mist(voxels: Voxels, scan: Scan, rays: float) -> Voxels:
    """The voxels that are neither mist nor a sign's halo. It overwrites the arrays of `voxels`.

    This comes before clustering, or spray would be joined to the car that throws it up.
    """
    mist, uncertain, positions = _classify(voxels.centres, voxels.points, voxels.reflectance, rays)
    mist[uncertain] = _rays_pass_both_sides(positions, scan)
    count = _move_solid_to_front(voxels, mist | is_bloom(voxels))
    return Voxels(*[column[:count] for column in voxels])


@kernel
def solidity(others_in_voxel: float, reflectance: float, rays: float) -> float:
    """A factor on a cluster's score: 1 for a surface, and less the more surely it is mist.

    The arguments are the cluster's means, and the rays that cross a voxel at its range.
    """
    if not reflectance < DIM:
        return 1.0
    as_mist = _MIST_SOLIDITY[0]
    for k in range(len(_MIST_RAYS) - 1):
        loss = _MIST_SOLIDITY[k] - _MIST_SOLIDITY[k + 1]
        as_mist -= loss * ramp(rays, _MIST_RAYS[k], _MIST_RAYS[k + 1])
    fill = ramp(others_in_voxel / min(rays, _MAX_RAYS), _MIST_FILL, _SURFACE_FILL)
    return as_mist + (1 - as_mist) * fill


@kernel
def ramp(value: float, low: float, high: float) -> float:
    """0 up to `low`, 1 from `high` on, and linear in between."""
    return min(max((value - low) / (high - low), 0.0), 1.0)


@kernel
def _classify(
    centres: Array, points: Array, reflectance: Array, rays_at_1m: float
) -> tuple[Array, Array, Array]:
    """Which voxels are mist by their own points, and the indices and centres of uncertain ones."""
    mist, uncertain = np.empty(len(points), np.bool_), np.empty(len(points), np.bool_)
    for v in range(len(points)):
        rays = rays_at_1m / max(centres[v, 0] ** 2 + centres[v, 1] ** 2, 1.0)
        dim, lone = reflectance[v] < DIM * points[v], points[v] == 1
        sparse = (rays > _MIN_RAYS_FOR_FILL) & (points[v] <= 1 + _MIST_FILL * min(rays, _MAX_RAYS))
        mist[v] = (sparse & dim) | (lone & (rays > _MIN_RAYS_FOR_STRAY))
        uncertain[v] = lone & dim & (rays > _MIN_RAYS_FOR_PASSING) & (centres[v, 0] > 1) & ~mist[v]
    indices = np.flatnonzero(uncertain)
    positions = np.empty((len(indices), 3))
    for k in range(len(indices)):
        for axis in range(3):
            positions[k, axis] = centres[indices[k], axis]
    return mist, indices, positions


@kernel
def _rays_pass_both_sides(positions: Array, scan: Scan) -> Array:
    """For each position, whether rays pass on both sides and only its own ray ends there.

    At an object's edge, or on a flank that is seen at a glancing angle, rays pass on one side only.
    """
    # Each bin has a linked list of the positions in it or in the bin to either side.
    first, following = np.full(_BINS, -1, np.int32), np.empty(3 * len(positions), np.int32)
    bearings, ranges, nearest = np.empty(len(positions)), np.empty(len(positions)), np.inf
    for k in range(len(positions)):
        own_bin, bearings[k], ranges[k] = _direction_bin(
            positions[k, 0], positions[k, 1], positions[k, 2]
        )
        nearest = min(nearest, ranges[k] - _SAME_SURFACE)
        for side in range(3):
            beside = (own_bin + side - 1) % _BINS
            following[3 * k + side], first[beside] = first[beside], 3 * k + side
    passing, stopped = np.zeros((len(positions), 2), np.int32), np.zeros(len(positions), np.int32)
    for i in range(len(scan)):
        x, y, z = np.float64(scan[i, 0]), np.float64(scan[i, 1]), np.float64(scan[i, 2])
        if (x > 0) & (x * x + y * y > nearest**2):
            own_bin, bearing, distance = _direction_bin(float(x), float(y), float(z))
            link = first[own_bin]
            while link >= 0:
                k, link = link // 3, following[link]
                if abs(bearing - bearings[k]) < _BIN_ANGLE:
                    passing[k, int(bearing > bearings[k])] += distance > ranges[k] + _SAME_SURFACE
                    stopped[k] += abs(distance - ranges[k]) <= _SAME_SURFACE
    return (passing[:, 0] > 0) & (passing[:, 1] > 0) & (stopped <= 1)


@kernel
def _direction_bin(x: float, y: float, z: float) -> tuple[int, float, float]:
    """A point's bin, its bearing as a pseudo-angle from -1 (right) to 1 (left), and its range."""
    distance, bearing = np.sqrt(x * x + y * y), y / (x + abs(y))
    row, column = int(np.floor(z / (distance * _BIN_ANGLE))), int((1 + bearing) * (_COLUMNS / 2))
    return (row * _COLUMNS + column) % _BINS, bearing, distance


@kernel
def _move_solid_to_front(voxels: Voxels, mist: Array) -> int:
    """Compacts every array in place, and returns how many voxels are not mist."""
    centres, low, top, points, reflectance, cells, ground, upright = voxels
    count = 0
    for v in range(len(points)):
        to = np.uint32(count)
        for axis in range(3):
            centres[to, axis] = centres[v, axis]
        low[to], top[to], points[to], reflectance[to] = low[v], top[v], points[v], reflectance[v]
        cells[to], ground[to], upright[to] = cells[v], ground[v], upright[v]
        count += not mist[v]
    return count
