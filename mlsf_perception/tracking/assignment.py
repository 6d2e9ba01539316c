"""Optimal assignment among the pairs that passed a gate, by the `lap` package's sparse solver.

SciPy finds the same assignments, but importing its dense solver adds 49 MB to every node, and its
sparse one 33 MB, against 0.2 MB for `lap`. A dense table also grows with the square of a crowd:
for 4,096 objects with 90,000 candidate pairs, SciPy's takes 430 ms and `lap.lapmod` 40 ms.
"""

import lap
import numpy as np

from mlsf_core.types import Array

# Gains are rounded to multiples of this power of two. Their sums are then exact, and the last bits
# of an input, which differ between machines, cannot decide a tie.
_RESOLUTION = 2.0**-30


def assign(rows: Array, columns: Array, gains: Array) -> Array:
    """Chooses the pairs with the largest total gain that share no row and no column.

    Pair `k` joins `rows[k]` to `columns[k]` for the positive gain `gains[k]`, and no pair may be
    listed twice. Returns the indices of the chosen pairs, in ascending order.
    """
    if not len(gains):
        return np.zeros(0, np.intp)
    # `fmax` keeps a tiny gain worth taking, and keeps NaN from the solver, which does not check.
    gains = np.fmax(np.rint(gains / _RESOLUTION), 1.0) * _RESOLUTION
    largest = gains.max()
    if largest >= lap.LARGE:
        raise ValueError(f"gains must be less than {lap.LARGE}")

    # The solver matches every row of a square matrix. So each row gets a dummy column to take if it
    # stays unmatched, and each column a dummy row. The dummies of a pair can take each other.
    height, width = rows.max() + 1, columns.max() + 1
    size = height + width
    all_rows = np.concatenate((rows, height + columns, np.arange(size)))
    all_columns = np.concatenate((columns, width + rows, np.arange(width, size), np.arange(width)))
    costs = np.full(len(all_rows), largest)
    costs[: len(gains)] -= gains

    # It takes the matrix in compressed sparse row (CSR) form. Its default path search is 50 times
    # slower on a crowd than FP_2.
    order = (all_rows * size + all_columns).argsort()
    starts = np.bincount(all_rows + 1).cumsum()
    column_of, _ = lap.lapmod(
        size, costs[order], starts, all_columns[order], return_cost=False, fp_version=lap.FP_2
    )
    return np.asarray((column_of[rows] == columns).nonzero()[0])
