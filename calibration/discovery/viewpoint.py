"""Finds the LiDAR's position in a cloud that was moved into another frame, such as base_link.

Seen from the true position, no point occludes another, which roughly gives how far ahead the LiDAR
is. If it scans in rings, the points also fall on a few sharp elevations, which gives the position
to a few centimetres.
"""

from itertools import product

import numpy as np

from mlsf_core.types import Array

# The search starts on a grid of positions ahead of the frame's origin and above the road, m.
_STEP, _FINEST_STEP = 0.4, 0.02
_GRID_X, _GRID_Z = np.arange(-1.2, 5.3, _STEP), np.arange(0.3, 4.0, _STEP)
# Lower points are the road, whose rings look sharp from any height, m.
_MIN_HEIGHT = 0.4
# Nearer points are the vehicle itself, m.
_MIN_RANGE, _MAX_RANGE = 4.0, 60.0
_MIN_POINTS, _SAMPLE_SIZE = 300, 12_000
# A point occludes those in the same angular cell that are this many times as far away.
_OCCLUSION_RATIO, _OCCLUSION_CELL = 1.2, np.radians(0.4)
# Each sector of azimuth has its own histogram of elevations, since a cloud may be merged from
# LiDARs that look different ways.
_SECTORS, _ELEVATION_BIN = 12, np.radians(0.05)
_BLUR_BINS = 21
# A position is accepted if it differs from the median of the positions tried by these factors.
_MIN_SHARPNESS_RATIO, _MAX_OCCLUDED_RATIO = 2.0, 0.85


def find_viewpoint(points: Array, default_height: float) -> tuple[Array, bool]:
    """The LiDAR's position, and whether the sharpness of its rings confirms that.

    Takes (N, 3) points whose z is the height above the road. An unconfirmed position is at
    `default_height`, and straight above the origin unless occlusion shows how far ahead it is.
    """
    ranges = np.hypot(points[:, 0], points[:, 1])
    points = points[(points[:, 2] > _MIN_HEIGHT) & (ranges > _MIN_RANGE) & (ranges < _MAX_RANGE)]
    rough = np.array([0.0, 0.0, default_height])
    if len(points) < _MIN_POINTS:
        return rough, False
    xyz = np.ascontiguousarray(np.random.default_rng(0).permutation(points).T, np.float32)
    occluded = [_occluded_share(xyz, np.array([x, 0.0, default_height])) for x in _GRID_X]
    if min(occluded) < _MAX_OCCLUDED_RATIO * np.median(occluded):
        rough[0] = _GRID_X[np.argmin(occluded)]
    sample = xyz[:, :_SAMPLE_SIZE]
    grid = np.array(list(product(_GRID_X[::2], [0.0], _GRID_Z)))
    grid_sharpness = [_sharpness(sample, position) for position in grid]
    climbs = (_hill_climb(sample, start) for start in (rough, grid[np.argmax(grid_sharpness)]))
    position, sharpness = max(climbs, key=lambda climb: climb[1])
    return (
        (position, True)
        if sharpness > _MIN_SHARPNESS_RATIO * np.median(grid_sharpness)
        else (rough, False)
    )


def _hill_climb(xyz: Array, position: Array) -> tuple[Array, float]:
    """The nearby position of greatest sharpness, and that sharpness."""
    step, moves = _STEP, np.vstack([np.zeros(3), np.eye(3), -np.eye(3)])
    while step > _FINEST_STEP:
        candidates = position + step * moves
        scores = [_sharpness(xyz, each) for each in candidates]
        position = candidates[best := int(np.argmax(scores))]
        step /= 1 if best and _GRID_Z[0] < position[2] < _GRID_Z[-1] else 2
    return position, max(scores)


def _occluded_share(xyz: Array, position: Array) -> float:
    """The share of the (3, N) points that others would hide, seen from `position`."""
    cells, ranges = _directions(xyz, position, _OCCLUSION_CELL, _OCCLUSION_CELL)
    nearest = np.full(cells.max() + 1, np.inf, np.float32)
    np.minimum.at(nearest, cells, ranges)
    return float(np.mean(ranges > _OCCLUSION_RATIO * nearest[cells]))


def _sharpness(xyz: Array, position: Array) -> float:
    """The Kullback-Leibler divergence of the histogram of elevations from its blurred copy."""
    cells, _ = _directions(xyz, position, 2 * np.pi / _SECTORS, _ELEVATION_BIN)
    counts = np.bincount(cells).astype(np.float32)
    blurred = np.convolve(counts, np.full(_BLUR_BINS, 1 / _BLUR_BINS, np.float32), "same")
    return float(np.log(counts[cells] / blurred[cells]).mean())


def _directions(xyz: Array, position: Array, width: float, height: float) -> tuple[Array, Array]:
    """Each point's cell in a grid of azimuth and elevation, and its horizontal range."""
    x, y, z = xyz - position.astype(np.float32)[:, None]
    ranges = np.sqrt(x * x + y * y)
    azimuths = ((np.arctan2(y, x) + np.pi) / float(width)).astype(int)
    elevations = ((np.arctan2(z, ranges) + np.pi / 2) / float(height)).astype(int)
    return azimuths * round(np.pi / height) + elevations, ranges
