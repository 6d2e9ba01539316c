"""Turns what a LiDAR driver reports into a `Scan`."""

import numpy as np

from mlsf_core._no_returns import cleaned
from mlsf_core.types import Array, Scan


def clean_scan(points: Array) -> Scan:
    """Drops the no-returns of (N, 4) points, which drivers write as NaN, infinity or the origin."""
    with np.errstate(over="ignore"):
        copy = np.array(points, np.float32, order="C")
    return cleaned(copy)
