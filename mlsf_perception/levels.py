"""Statistics of 8-bit values, for which counting is many times faster than sorting."""

import numpy as np

from mlsf_core.types import Array


def percentile(values: Array, percent: float) -> float:
    """NumPy's percentile, of uint8 values."""
    rank, share = divmod(percent / 100 * (values.size - 1), 1)
    counts = np.bincount(values.ravel()).cumsum()
    below, above = counts.searchsorted((rank, rank + 1), side="right").tolist()
    return float(below + share * (above - below))
