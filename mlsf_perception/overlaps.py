"""Which rectangles of one list overlap which of another, without a table of all pairs."""

import numpy as np

from mlsf_core.types import Array
from mlsf_perception.compiled import kernel, kernel_input


def overlapping(first: Array, second: Array) -> tuple[Array, Array]:
    """The pairs' indices into each. A rectangle is a row of least x and y, then greatest."""
    order = np.argsort(second[:, 0], kind="stable")
    rows, ranks = _sweep(kernel_input(first, float), kernel_input(second[order], float))
    return rows, order[ranks]


@kernel
def _sweep(first: Array, second: Array) -> tuple[Array, Array]:
    """`second` is sorted by its least x."""
    starts, widest = second[:, 0].copy(), 0.0
    for column in range(len(second)):
        widest = max(widest, second[column, 2] - second[column, 0])
    rows, columns = [], []
    for row in range(len(first)):
        left, top, right, bottom = first[row, 0], first[row, 1], first[row, 2], first[row, 3]
        column = int(np.searchsorted(starts, left - widest))
        while column < len(second) and starts[column] < right:
            if second[column, 1] < bottom and second[column, 3] > top and second[column, 2] > left:
                rows.append(row)
                columns.append(column)
            column += 1
    return np.array(rows, np.intp), np.array(columns, np.intp)
