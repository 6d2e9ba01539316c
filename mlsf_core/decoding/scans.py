"""Turns what a LiDAR driver reports into a `Scan`.

Floats of one sign sort as their bits do, with NaN last. Bits are compared several times faster.
"""

import numpy as np

from mlsf_core import limits
from mlsf_core.errors import InputError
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


def clean_scan(points: Array) -> Scan:
    """Drops the no-returns of (N, 4) points, which drivers write as NaN, infinity or the origin."""
    with np.errstate(over="ignore"):
        copy = np.array(points, np.float32, order="C")
    return cleaned(copy)


def as_scan(given: Array) -> Scan:
    """From (N, 3) or (N, 4) numbers, which are not changed. A clean scan is only read."""
    points = laid_out(given)
    limits.POINTS.check(len(points))
    if has_unit_reflectance(points):
        return without_no_returns(points)
    return cleaned(np.column_stack([points[:, :3], unit_reflectance(points[:, 3])]))


def laid_out(given: Array) -> Scan:
    """As kernels take a scan: they check no index, and any other shape would crash them."""
    points = np.asarray(given)
    if points.ndim != 2 or points.shape[1] not in (3, 4) or points.dtype.kind not in "fiu":
        wanted = "(N, 3) or (N, 4) numbers: x, y, z and perhaps reflectance"
        raise InputError(f"a scan is {wanted}, and this is {points.dtype} of {points.shape}")
    if points.shape[1] == 3:
        points = np.pad(points, ((0, 0), (0, 1)))
    return np.require(points, np.float32, ("C", "A", "W"))


def unit_reflectance(column: Array) -> Array:
    """Drivers report 0 to 1, 0 to 255, or raw counts beyond that."""
    values = column.astype(np.float32)
    if (highest := np.fmax.reduce(values)) > 255:
        values /= max(255.0, float(np.percentile(np.nan_to_num(values[::16]), 99)))
    elif highest > 1:
        values /= 255.0
    return values
