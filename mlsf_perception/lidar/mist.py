"""Tells spray, dust and exhaust from surfaces.

A ray that passes close by such a sign still gets enough stray light from it to report a dim point
at the sign's range.

A surface stops nearly every ray that reaches its voxel. Mist stops a few, and returns little light.
Further ahead, where a dark surface leaves lone points too, mist shows by the rays that pass it.
"""

import numpy as np

from mlsf_core.types import Array, Scan
from mlsf_perception.kernels import kernel
from mlsf_perception.lidar.grid import SECTORS
from mlsf_perception.lidar.voxels import TALLNESS, Voxels

_SATURATED, _STRAY_LIGHT = 0.85, 0.05
# Taller than a number plate, which must not erase the black car around it, m.
_SIGN_HEIGHT = 0.25
# The halo's width, rad, and the sectors of the polar grid that it can span.
_HALO, _HALO_SECTORS = np.radians(3.5), 5
_SAME_RANGE = 0.25


@kernel
def is_bloom(voxels: Voxels) -> Array:
    centres, cells = voxels.centres, voxels.cells
    bloom = np.zeros(len(cells), np.bool_)
    signs = _signs(voxels)
    if len(signs) == 0:
        return bloom
    # For each cell, a voxel of the sign that is nearest to it in bearing.
    beside = np.full(cells.max() + 2 * SECTORS, -1, np.int32)
    for step in range(_HALO_SECTORS, -1, -1):
        for sign in signs:
            ring, sector = divmod(cells[sign], SECTORS)
            for row in range(max(ring - 1, 0), ring + 2):
                beside[row * SECTORS + (sector + step) % SECTORS] = sign
                beside[row * SECTORS + (sector - step) % SECTORS] = sign
    for v in range(len(cells)):
        sign = beside[cells[v]]
        if sign >= 0 and voxels.reflectance[v] < _STRAY_LIGHT * voxels.points[v]:
            place = complex(centres[v, 0], centres[v, 1])
            source = complex(centres[sign, 0], centres[sign, 1])
            is_level = abs(abs(place) - abs(source)) < _SAME_RANGE
            bloom[v] = is_level and abs(place - source) < _HALO * abs(source) + _SAME_RANGE
    return bloom


@kernel
def _signs(voxels: Voxels) -> Array:
    """The saturated voxels that have another well above or below them."""
    bright = np.flatnonzero(voxels.reflectance >= _SATURATED * voxels.points)
    size = voxels.cells.max() + 1 if len(bright) else 0
    first, signs, count = np.full(size, -1, np.int32), np.empty(len(bright), np.int64), 0
    for v in bright:
        cell = voxels.cells[v]
        if first[cell] < 0:
            first[cell] = v
        elif abs(voxels.centres[v, 2] - voxels.centres[first[cell], 2]) > _SIGN_HEIGHT:
            signs[count] = v
            count += 1
    return signs[:count]


# A line of sight is this high, and reaches this far to each side, rad: two rays of one beam.
_SIGHT = 0.007
# Rows repeat, 25° apart.
_COLUMNS, _ROWS = 256, 64
_SIGHTS = _COLUMNS * _ROWS
# A ray that ends this near to a point's range has met the same surface, m.
_SAME_SURFACE = 0.3


@kernel
def is_passed(places: Array, scan: Scan) -> Array:
    """Whether rays go by on both sides of each place, and none but its own ends there.

    At an edge, or on a flank that is seen at a glancing angle, they go by on one side only.
    """
    # Each place is chained into its own line of sight and the two beside it.
    first, following = np.full(_SIGHTS, -1, np.int32), np.empty(3 * len(places), np.int32)
    leans, ranges, nearest = np.empty(len(places)), np.empty(len(places)), np.inf
    for k in range(len(places)):
        sight, leans[k], ranges[k] = _line_of_sight(places[k, 0], places[k, 1], places[k, 2])
        nearest = min(nearest, ranges[k] - _SAME_SURFACE)
        for side in range(3):
            beside = (sight + side - 1) % _SIGHTS
            following[3 * k + side], first[beside] = first[beside], 3 * k + side
    passing, stopped = np.zeros((len(places), 2), np.int32), np.zeros(len(places), np.int32)
    for i in range(len(scan)):
        x, y, z = np.float64(scan[i, 0]), np.float64(scan[i, 1]), np.float64(scan[i, 2])
        if (x > 0) & (x * x + y * y > nearest**2):
            sight, lean, distance = _line_of_sight(float(x), float(y), float(z))
            link = first[sight]
            while link >= 0:
                k, link = link // 3, following[link]
                if abs(lean - leans[k]) < _SIGHT:
                    passing[k, int(lean > leans[k])] += distance > ranges[k] + _SAME_SURFACE
                    stopped[k] += abs(distance - ranges[k]) <= _SAME_SURFACE
    return (passing[:, 0] > 0) & (passing[:, 1] > 0) & (stopped <= 1)


@kernel
def _line_of_sight(x: float, y: float, z: float) -> tuple[int, float, float]:
    """Its number, its lean from -1 (right) to 1 (left), and the range."""
    distance, lean = np.sqrt(x * x + y * y), y / (x + abs(y))
    row, column = int(np.floor(z / (distance * _SIGHT))), int((1 + lean) * (_COLUMNS / 2))
    return (row * _COLUMNS + column) % _SIGHTS, lean, distance


DIM = 0.1
"""A lower mean reflectance could be mist's. Black paint's is as low, so it is no proof."""
# What a spinning LiDAR with 35° of beams covers, sr.
_FIELD_OF_VIEW = 3.8
# Rays per steradian. KITTI's 64 beams have 39,000, and 32 beams over 41° have 10,000.
_COARSE = 15_000.0
# The share of a voxel's rays that mist returns at most, and that a black car returns at least.
_MIST_FILL, _SURFACE_FILL = 0.08, 0.25
# With fewer rays, a surface too leaves lone points in some voxels.
_RAYS_FOR_VOXEL = 8.0
# Among this many rays a lone point is a stray however bright, such as a tail light's halo.
_RAYS_FOR_STRAY = 30.0
# With fewer, a lone point is as likely a whole thin thing.
_RAYS_FOR_SIGHT = 2.0
# More are not counted: close by, glossy black paint mirrors nearly all of them away.
_MAX_RAYS = 20.0
# What a cluster of lone, dim points is worth, by the rays through each voxel. Far away, a dark car
# looks just the same.
_MIST_RAYS, _MIST_SOLIDITY = (1.0, 2.0, 4.0), (1.0, 0.5, 0.2)


def rays_at_1m(scan_size: int, voxel: float) -> float:
    """How many rays cross a voxel at that range, if the scan is a spinning LiDAR's."""
    return rays_through(scan_size / _FIELD_OF_VIEW, voxel)


def rays_through(density: float, voxel: float) -> float:
    """How many cross a voxel at 1 m. `density` is in rays per steradian."""
    return density * TALLNESS * voxel**2


def is_coarse(rays_at_1m: float, voxel: float) -> bool:
    """Whether the beams are so far apart, about 1° or more, that a child may get only one."""
    return rays_at_1m < rays_through(_COARSE, voxel)


def without_mist(voxels: Voxels, scan: Scan, rays: float) -> Voxels:
    """Reuses the arrays. Done before clustering, as spray would join the car that throws it up."""
    mist, doubtful, places = _judge(voxels.centres, voxels.points, voxels.reflectance, rays)
    mist[doubtful] = is_passed(places, scan)
    count = _move_solid_to_front(voxels, mist | is_bloom(voxels))
    return Voxels(*[column[:count] for column in voxels])


def solidity(companions: Array, reflectance: Array, rays: Array) -> Array:
    """For clusters: 1 for a surface, and less for what looks like mist, the surer the less."""
    each = np.vectorize(solidity_of, [float])
    return np.asarray(each(*(np.asarray(a, float) for a in (companions, reflectance, rays))))


@kernel
def solidity_of(companions: float, reflectance: float, rays: float) -> float:
    """`solidity` of one cluster."""
    if not reflectance < DIM:
        return 1.0
    as_mist = _MIST_SOLIDITY[0]
    for k in range(len(_MIST_RAYS) - 1):
        loss = _MIST_SOLIDITY[k] - _MIST_SOLIDITY[k + 1]
        as_mist -= loss * ramp(rays, _MIST_RAYS[k], _MIST_RAYS[k + 1])
    fill = ramp(companions / min(rays, _MAX_RAYS), _MIST_FILL, _SURFACE_FILL)
    return as_mist + (1 - as_mist) * fill


@kernel
def ramp(value: float, low: float, high: float) -> float:
    """From 0 at `low` and below, to 1 at `high` and above."""
    return min(max((value - low) / (high - low), 0.0), 1.0)


@kernel
def _judge(
    centres: Array, points: Array, reflectance: Array, rays_at_1m: float
) -> tuple[Array, Array, Array]:
    """Which voxels are mist by their own points; the indices and centres of those that may be."""
    mist, doubtful = np.empty(len(points), np.bool_), np.empty(len(points), np.bool_)
    for v in range(len(points)):
        rays = rays_at_1m / max(centres[v, 0] ** 2 + centres[v, 1] ** 2, 1.0)
        dim, lone = reflectance[v] < DIM * points[v], points[v] == 1
        sparse = (rays > _RAYS_FOR_VOXEL) & (points[v] <= 1 + _MIST_FILL * min(rays, _MAX_RAYS))
        mist[v] = (sparse & dim) | (lone & (rays > _RAYS_FOR_STRAY))
        doubtful[v] = lone & dim & (rays > _RAYS_FOR_SIGHT) & (centres[v, 0] > 1) & ~mist[v]
    indices = np.flatnonzero(doubtful)
    places = np.empty((len(indices), 3))
    for k in range(len(indices)):
        for axis in range(3):
            places[k, axis] = centres[indices[k], axis]
    return mist, indices, places


@kernel
def _move_solid_to_front(voxels: Voxels, mist: Array) -> int:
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
