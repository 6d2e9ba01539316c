"""Drops a cloud's no-returns. A cloud without any is only read, and not copied.

Floats of one sign sort as their bits do, with NaN last. Bits are compared several times faster.
"""

import numpy as np

from mlsf_core.types import Array, Scan

# No LiDAR reaches this far; beyond it a coordinate is a driver's mark for "no return".
_MAX_COORDINATE = 1e4
_ONE = np.float32(1).view(np.uint32)
_FARTHEST, _FARTHEST_BEHIND = np.array([_MAX_COORDINATE, -_MAX_COORDINATE], "f4").view(np.uint32)
# A point's four flags are tested as one word, which is many times faster than column by column.
_XYZ = np.array([1, 1, 1, 0], np.uint8).view(np.uint32)[0]


def has_unit_reflectance(points: Array) -> bool:
    """Whether all of the fourth column lies between 0 and 1."""
    return bool(points.view(np.uint32)[:, 3].max(initial=0) <= _ONE)


def without_no_returns(points: Array) -> Scan:
    """Changes nothing in its float32 `points`, and returns these themselves if they are clean."""
    at_origin = _x_y_and_z(points == 0)
    positive, negative = (points.view(kind).max(initial=0) for kind in (np.int32, np.uint32))
    if positive >= _FARTHEST or negative >= _FARTHEST_BEHIND:
        is_near = _x_y_and_z((points < _MAX_COORDINATE) & (points > -_MAX_COORDINATE)) == _XYZ
        return points.compress(is_near & (at_origin != _XYZ), axis=0)
    return (
        points.compress(at_origin != _XYZ, axis=0) if at_origin.max(initial=0) == _XYZ else points
    )


def cleaned(points: Array) -> Scan:
    """Also clips the reflectance, in place."""
    if not has_unit_reflectance(points):
        points[:, 3] = np.fmin(np.fmax(points[:, 3].copy(), 0), 1)
    return without_no_returns(points)


def _x_y_and_z(flags: Array) -> Array:
    """A word for each point, which equals `_XYZ` where all three of its flags are set."""
    words = flags.view(np.uint32).ravel()
    words &= _XYZ
    return words
