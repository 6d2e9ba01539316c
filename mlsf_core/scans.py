"""Turns what a LiDAR driver reports into a `Scan`."""

import numpy as np

from mlsf_core.types import Array, Scan

# No LiDAR reaches this far; beyond it a coordinate is a driver's mark for "no return".
_MAX_COORDINATE = 1e4
# A point's four flags are tested as one word, which is many times faster than column by column.
_XYZ = np.array([1, 1, 1, 0], np.uint8).view(np.uint32)


def clean_scan(points: Array) -> Scan:
    """Drops the no-returns of (N, 4) points, which drivers write as NaN, infinity or the origin."""
    points = np.ascontiguousarray(points)
    in_range = _for_x_y_and_z((points < _MAX_COORDINATE) & (points > -_MAX_COORDINATE))
    returned = in_range & ~_for_x_y_and_z(points == 0)
    scan = points.astype(np.float32) if returned.all() else _rows(points, returned)
    scan[:, 3] = np.fmin(np.fmax(scan[:, 3].copy(), 0), 1)
    return scan


def _for_x_y_and_z(flags: Array) -> Array:
    return np.asarray(flags.view(np.uint32).ravel() & _XYZ == _XYZ)


def _rows(points: Array, kept: Array) -> Scan:
    return points.compress(kept, axis=0).astype(np.float32, copy=False)
