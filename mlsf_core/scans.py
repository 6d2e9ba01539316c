"""Turns what a LiDAR driver reports into a `Scan`."""

import numpy as np

from mlsf_core import limits
from mlsf_core._no_returns import cleaned, has_unit_reflectance, without_no_returns
from mlsf_core.errors import InputError
from mlsf_core.types import Array, Scan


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
