"""Turns what a LiDAR driver reports into a `Scan`."""

import numpy as np

from mlsf_core.types import Array, Scan

# No LiDAR reaches this far; beyond it a coordinate is a driver's mark for "no return".
_MAX_COORDINATE = 1e4


def clean_scan(points: Array) -> Scan:
    """Drops the no-returns of (N, 4) points, which drivers write as NaN, infinity or the origin."""
    x, y, z = np.abs(points[:, :3]).T
    extent = np.maximum(np.maximum(x, y), z)
    scan = points.compress((extent > 0) & (extent < _MAX_COORDINATE), axis=0).astype(np.float32)
    scan[:, 3] = np.nan_to_num(scan[:, 3]).clip(0, 1)
    return scan
