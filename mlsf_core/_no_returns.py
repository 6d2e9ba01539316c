"""Drops a cloud's no-returns. A cloud without any costs three passes, and no copy."""

from typing import NamedTuple

import numpy as np

from mlsf_core.types import Array, Scan

# No LiDAR reaches this far; beyond it a coordinate is a driver's mark for "no return".
_MAX_COORDINATE = 1e4
# A point's four flags are tested as one word, which is many times faster than column by column.
_XYZ = np.array([1, 1, 1, 0], np.uint8).view(np.uint32)
# NumPy reduces a table with SIMD only if its rows are long, so this many points make one row.
_POINTS_IN_ROW = 512


class Bounds(NamedTuple):
    """Of each of the four columns, and of zero. NaN where the column has one."""

    lowest: Array
    highest: Array


def bounds_of(points: Array) -> Bounds:
    whole = len(points) - len(points) % _POINTS_IN_ROW
    rows, found = points[:whole].reshape(-1, 4 * _POINTS_IN_ROW), []
    for extreme in (np.minimum, np.maximum):
        rest = np.concatenate([extreme.reduce(rows, initial=0).reshape(-1, 4), points[whole:]])
        found.append(extreme.reduce(rest.T.copy(), axis=1))
    return Bounds(*found)


def cleaned(points: Array, bounds: Bounds) -> Scan:
    """Changes nothing in its float32 `points`, and returns these themselves if they are clean."""
    lowest, highest = bounds
    dropped = _for_x_y_and_z(points == 0)
    if not (lowest[:3].min() > -_MAX_COORDINATE and highest[:3].max() < _MAX_COORDINATE):
        dropped |= ~_for_x_y_and_z((points < _MAX_COORDINATE) & (points > -_MAX_COORDINATE))
    scan = points.compress(~dropped, axis=0) if dropped.any() else points
    if not (lowest[3] >= 0 and highest[3] <= 1):
        scan = scan.copy() if scan is points else scan
        scan[:, 3] = np.fmin(np.fmax(scan[:, 3].copy(), 0), 1)
    return scan


def _for_x_y_and_z(flags: Array) -> Array:
    words = flags.view(np.uint32).ravel()
    words &= _XYZ
    return np.asarray(words == _XYZ)
