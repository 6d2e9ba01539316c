"""The height of the ground under every cell of the polar grid.

A front moves outwards from the wheels, ring by ring. Each sector predicts the ground from its
last height and slope, and takes a cell's lowest point if it is near enough to the prediction and
nothing stands on it. A sector that is in a shadow borrows from its neighbours.
"""

from typing import NamedTuple

import numpy as np

from mlsf_core.types import Array, Scan
from mlsf_perception.kernels import kernel
from mlsf_perception.lidar.grid import OUTSIDE, RING_WIDTH, PolarGrid

_KERB = 0.16
# Steeper than any public road, and than the ramps of car parks.
_MAX_SLOPE = 0.3
# What the ground may rise unseen, for each metre and in all. More could be a car's bumper.
_RISE_RATE, _MAX_RISE = 0.04, 0.2
# A ramp is hit before it has risen by the gap between two beams, which is at most this, rad.
_BEAM_GAP = 0.04
# Nothing stands below the ground, so it may fall faster. Deeper points are mirror images.
_FALL_RATE = 0.2
# A slope is averaged over this length, so that a kerb hardly tilts it, m.
_SLOPE_LENGTH = 4.0
# An unseen slope levels off within about this length, m.
_SLOPE_REACH = 50.0
# Roads run lengthwise: a metre to the side says as little as this many metres ahead.
_SIDEWAYS_COST = 6.0
# Points higher above a cell's lowest are a ceiling, and do not stand on it, m.
_CEILING = 2.0
# From a car's bumper to its rear window, m.
_UPRIGHT_DEPTH = 1.0
# Where the ground is long unseen, a thing's lowest row of points lies above it, m/m and m.
_SINK_RATE, _MAX_SINK = 0.015, 0.35
# This near, the vehicle's own wheels vouch for the road, even where a car ahead hides it, m.
_AT_THE_WHEELS = 8.0
_EMPTY, _FLAT, _UPRIGHT = range(3)


class Ground(NamedTuple):
    """By flat cell index."""

    height: Array
    """The z of the ground."""
    upright: Array
    """Whether points rise more steeply there than ground can."""


def estimate_ground(scan: Scan, cells: Array, grid: PolarGrid, lidar_height: float) -> Ground:
    road = np.float32(-lidar_height)
    low, high = (z.reshape(grid.shape) for z in _extremes(scan, cells, grid.size))
    if (haunted := _with_ghosts(low, high, RING_WIDTH, road)).any():
        real = _without_ghosts(scan, cells, haunted, road)
        low, high = (z.reshape(grid.shape) for z in _extremes(scan, real, grid.size))
    spans = _spans(low)
    kinds = _kinds(low, high, spans, RING_WIDTH)
    height = _advance(low, high, kinds, spans, RING_WIDTH, road)
    return Ground(height.ravel(), kinds.ravel() == _UPRIGHT)


@kernel
def _extremes(scan: Scan, cells: Array, size: int) -> tuple[Array, Array]:
    """Each cell's lowest point, and its highest below the ceiling."""
    low, high = np.full(size, np.inf, np.float32), np.full(size, -np.inf, np.float32)
    values = scan.ravel()
    for i, cell in enumerate(cells):
        if cell >= 0:
            low[cell] = min(low[cell], values[4 * i + 2])
    for i, cell in enumerate(cells):
        z = values[4 * i + 2]
        if cell >= 0 and z > high[cell] and z < low[cell] + np.float32(_CEILING):
            high[cell] = z
    return low, high


@kernel
def _with_ghosts(low: Array, high: Array, ring_width: float, road: np.float32) -> Array:
    """The sectors in which a ray has gone down through the road next to the vehicle.

    Such a ray was mirrored by the bonnet. Where a ramp leads down, no road is seen above it.
    """
    haunted = np.zeros(low.shape[1], np.bool_)
    near = min(int(_AT_THE_WHEELS / ring_width), len(low))
    for sector in range(len(haunted)):
        level, deep = 0, 0
        for ring in range(min(2 * near, len(low))):
            level += abs(high[ring, sector] - road) < _KERB
            through = road * max((ring + 1) / near, 1) - _KERB
            deep += low[ring, sector] < through
        haunted[sector] = level > 1 and deep > 1
    return haunted


@kernel
def _without_ghosts(scan: Scan, cells: Array, haunted: Array, road: np.float32) -> Array:
    """The points' cells, with those OUTSIDE whose rays go through the road at the wheels."""
    real = cells.copy()
    for i in range(len(cells)):
        if scan[i, 2] < road - _KERB and cells[i] >= 0 and haunted[cells[i] % len(haunted)]:
            distance = np.sqrt(scan[i, 0] ** 2 + scan[i, 1] ** 2)
            if scan[i, 2] * _AT_THE_WHEELS < road * distance:
                real[i] = OUTSIDE
    return real


@kernel
def _spans(low: Array) -> Array:
    """For each ring, from which sector to which there are points in it or beyond it."""
    rings, sectors = low.shape
    spans, first, end = np.zeros((rings, 2), np.uint32), sectors, 0
    for ring in range(rings - 1, -1, -1):
        for sector in range(first):
            if low[ring, sector] < np.inf:
                first = sector
                break
        for sector in range(sectors - 1, max(end, first) - 1, -1):
            if low[ring, np.uint32(sector)] < np.inf:
                end = sector + 1
                break
        spans[ring, 0], spans[ring, 1] = min(first, end), end
    return spans


@kernel
def _kinds(low: Array, high: Array, spans: Array, ring_width: float) -> Array:
    """A cell is upright if points in or just behind it rise faster than ground can."""
    kinds = np.zeros(low.shape, np.uint8)
    for ring in range(len(low)):
        first, end = spans[ring, 0], spans[ring, 1]
        floor, kind = low[ring, first:end], kinds[ring, first:end]
        for sector in range(len(kind)):
            kind[sector] = _FLAT if floor[sector] < np.inf else _EMPTY
        for behind in range(min(round(_UPRIGHT_DEPTH / ring_width) + 1, len(low) - ring)):
            foot, head = low[ring + behind, first:end], high[ring + behind, first:end]
            steep = np.float32(_KERB + _MAX_SLOPE * (behind + 0.5) * ring_width)
            for sector in range(len(kind)):
                standing = foot[sector] - floor[sector] < np.float32(_CEILING)
                upright = standing & (head[sector] - floor[sector] > steep)
                kind[sector] = max(kind[sector], np.uint8(upright * _UPRIGHT))
    return kinds


@kernel
def _advance(
    low: Array, high: Array, kinds: Array, spans: Array, ring_width: float, start: np.float32
) -> Array:
    rings, sectors = low.shape
    ground = np.empty(low.shape, np.float32)
    height, slope = np.full(sectors, float(start)), np.zeros(sectors)
    unseen = np.zeros(sectors)  # the way from where the ground was last seen, m
    for ring in range(rings):
        distance, seen = (ring + 0.5) * ring_width, False
        first, end = spans[ring, 0], spans[ring, 1]
        for sector in range(first, end):
            height[sector] += slope[sector] * ring_width
            slope[sector] *= 1 - ring_width / _SLOPE_REACH
            unseen[sector] += ring_width
        for sector in range(first, end):
            if kinds[ring, sector] != _FLAT:
                continue
            surprise, gap = low[ring, sector] - height[sector], unseen[sector]
            if _is_expected(surprise, gap) or (
                0 < surprise < _KERB + min(_MAX_SLOPE * gap, _BEAM_GAP * distance)
                and _climbs_on(low, kinds, ring, sector, surprise / gap, ring_width)
            ):
                tilted = slope[sector] + surprise / (gap + _SLOPE_LENGTH)
                slope[sector] = min(max(tilted, -_MAX_SLOPE), _MAX_SLOPE)
                height[sector], unseen[sector], seen = low[ring, sector], 0.0, True
        if seen:
            cost = _SIDEWAYS_COST * 2 * np.pi * distance / sectors
            for step in (1, -1):
                _borrow(low[ring], kinds[ring], height, slope, unseen, cost, first, end, step)
        for sector in range(first, end):
            if kinds[ring, sector] == _UPRIGHT and not _is_mirrored(
                low, high, ring, sector, height[sector], distance
            ):
                height[sector] = _under(low[ring, sector], height[sector], unseen[sector])
        for sector in range(sectors):
            ground[ring, sector] = height[sector]
    return ground


@kernel
def _is_expected(surprise: float, gap: float) -> bool:
    return -_KERB - _FALL_RATE * gap < surprise < _KERB + min(_RISE_RATE * gap, _MAX_RISE)


@kernel
def _is_mirrored(
    low: Array, high: Array, ring: int, sector: int, predicted: float, distance: float
) -> bool:
    """Whether a cell's lowest point lies under a road that is known, and so is a reflection."""
    if low[ring, sector] > predicted - _KERB / 2:
        return False
    if distance < _AT_THE_WHEELS or abs(high[ring, sector] - predicted) < _KERB:
        return True
    least, most = low[ring - 1, sector], high[ring - 1, sector]
    return bool(min(abs(least - predicted), abs(most - predicted)) < _KERB / 2)


@kernel
def _under(low: float, predicted: float, gap: float) -> float:
    """The ground below an upright thing, which shows only that it cannot be higher."""
    if low > predicted - _KERB:
        return min(predicted, low - min(_SINK_RATE * gap, _MAX_SINK))
    return low - _MAX_SINK if _is_expected(low - predicted, gap) else predicted


@kernel
def _climbs_on(
    low: Array, kinds: Array, ring: int, sector: int, grade: float, ring_width: float
) -> bool:
    """Whether the next two cells go on rising at least as steeply: a ramp, and not a bonnet."""
    last, found = ring, 0
    for later in range(ring + 1, len(low)):
        if kinds[later, sector] == _EMPTY:
            continue
        run, rise = (later - last) * ring_width, low[later, sector] - low[last, sector]
        if kinds[later, sector] == _UPRIGHT or not grade / 2 < rise / run < _MAX_SLOPE * 1.5:
            return False
        last, found = later, found + 1
        if found == 2:
            return True
    return False


@kernel
def _borrow(
    low: Array,
    kinds: Array,
    height: Array,
    slope: Array,
    unseen: Array,
    cost: float,
    first: int,
    end: int,
    step: int,
) -> None:
    """Sweeps once along a ring's span, passing on what a sector knows better than the next."""
    start, last = (int(first), end - 1) if step > 0 else (end - 1, int(first))
    donor = np.uint32(last if end - first == len(height) else start)  # a whole ring is closed
    for turn in range(end - first):
        sector = np.uint32(start + turn * step)
        own, offered = unseen[sector], unseen[donor] + cost
        beside_ground = own > 0 and kinds[sector] == _FLAT and unseen[donor] == 0
        if beside_ground and abs(low[sector] - height[donor]) < _KERB:
            height[sector], slope[sector], unseen[sector] = low[sector], slope[donor], 0.0
        elif offered < own:
            share = own**2 / (own**2 + offered**2)
            height[sector] += share * (height[donor] - height[sector])
            slope[sector] += share * (slope[donor] - slope[sector])
            unseen[sector] = offered
        donor = sector
