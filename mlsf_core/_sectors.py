"""The directions in which a cloud has points, judged by a sample of them."""

import numpy as np

from mlsf_core.types import Array

SECTORS = 32
"""They divide a turn evenly, anticlockwise from straight behind."""
# Steps of the golden ratio fall evenly on the rows and columns of any organised cloud.
_SHARES = np.arange(512) * (np.sqrt(5) - 1) / 2 % 1


def sampled(points: Array) -> Array:
    return points[(_SHARES * len(points)).astype(np.intp)] if len(points) else points


def sectors_of(x: Array, y: Array) -> Array:
    """For each sector, whether one of these finite places lies in it."""
    covered = np.zeros(SECTORS, bool)
    covered[((np.arctan2(y, x) / (2 * np.pi) + 0.5) * SECTORS).astype(np.intp) % SECTORS] = True
    return covered
