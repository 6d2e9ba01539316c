"""Finds the LiDAR in a cloud that was moved into another frame, such as base_link.

Seen from where it was, no point hides another, which roughly tells how far ahead it is. If it scans
in rows, the points also have few different elevations, which tells its place to a few centimetres.
"""

from itertools import product

import numpy as np

from mlsf_core.types import Array

# Where a LiDAR is first looked for: ahead of the frame's origin, and above the road, m.
_STEP, _FINEST_STEP = 0.4, 0.02
_AHEAD, _ABOVE = np.arange(-1.2, 5.3, _STEP), np.arange(0.3, 4.0, _STEP)
# Lower points are the road, whose rows are sharp from any height. Nearer ones are the vehicle, m.
_LOWEST, _NEAREST, _FARTHEST = 0.4, 4.0, 60.0
_FEWEST, _SAMPLE = 300, 12_000
# A point hides those that are this many times as far, and within this angle.
_BEHIND, _LINE_OF_SIGHT = 1.2, np.radians(0.4)
# Each sector has its own histogram, since a cloud may be merged from LiDARs that look apart.
_SECTORS, _BIN = 12, np.radians(0.05)
# A row stands out from this many bins around it.
_SURROUNDINGS = 21
# From the right place, rows are so much sharper than from most others, and so much less is hidden.
_SHARPER, _LESS_HIDDEN = 2.0, 0.85


def find_viewpoint(points: Array, usual_height: float) -> tuple[Array, bool]:
    """Of (N, 3) points whose z is the height above the road. Also whether their rows confirm it.

    What they do not tell is taken to be `usual_height` above the origin.
    """
    ranges = np.hypot(points[:, 0], points[:, 1])
    points = points[(points[:, 2] > _LOWEST) & (ranges > _NEAREST) & (ranges < _FARTHEST)]
    rough = np.array([0.0, 0.0, usual_height])
    if len(points) < _FEWEST:
        return rough, False
    columns = np.ascontiguousarray(np.random.default_rng(0).permutation(points).T, np.float32)
    hidden = [_hidden_share(columns, np.array([x, 0.0, usual_height])) for x in _AHEAD]
    if min(hidden) < _LESS_HIDDEN * np.median(hidden):
        rough[0] = _AHEAD[np.argmin(hidden)]
    sample = columns[:, :_SAMPLE]
    grid = np.array(list(product(_AHEAD[::2], [0.0], _ABOVE)))
    elsewhere = [_sharpness(sample, place) for place in grid]
    climbs = (_climb(sample, start) for start in (rough, grid[np.argmax(elsewhere)]))
    place, sharpness = max(climbs, key=lambda climb: climb[1])
    return (place, True) if sharpness > _SHARPER * np.median(elsewhere) else (rough, False)


def _climb(columns: Array, place: Array) -> tuple[Array, float]:
    step, moves = _STEP, np.vstack([np.zeros(3), np.eye(3), -np.eye(3)])
    while step > _FINEST_STEP:
        places = place + step * moves
        scores = [_sharpness(columns, each) for each in places]
        place = places[best := int(np.argmax(scores))]
        step /= 1 if best and _ABOVE[0] < place[2] < _ABOVE[-1] else 2
    return place, max(scores)


def _hidden_share(columns: Array, place: Array) -> float:
    cells, ranges = _directions(columns, place, _LINE_OF_SIGHT, _LINE_OF_SIGHT)
    nearest = np.full(cells.max() + 1, np.inf, np.float32)
    np.minimum.at(nearest, cells, ranges)
    return float(np.mean(ranges > _BEHIND * nearest[cells]))


def _sharpness(columns: Array, place: Array) -> float:
    """How far the histogram of elevations is from its own blur (Kullback-Leibler divergence)."""
    cells, _ = _directions(columns, place, 2 * np.pi / _SECTORS, _BIN)
    counts = np.bincount(cells).astype(np.float32)
    blurred = np.convolve(counts, np.full(_SURROUNDINGS, 1 / _SURROUNDINGS, np.float32), "same")
    return float(np.log(counts[cells] / blurred[cells]).mean())


def _directions(columns: Array, place: Array, width: float, height: float) -> tuple[Array, Array]:
    """Each point's cell in a grid of azimuth and elevation, and its range."""
    x, y, z = columns - place.astype(np.float32)[:, None]
    ranges = np.sqrt(x * x + y * y)
    azimuths = ((np.arctan2(y, x) + np.pi) / float(width)).astype(int)
    elevations = ((np.arctan2(z, ranges) + np.pi / 2) / float(height)).astype(int)
    return azimuths * round(np.pi / height) + elevations, ranges
