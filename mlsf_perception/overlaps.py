"""Which rectangles of one list overlap which of another, and by how much.

A rectangle is a row of its least x and y, then its greatest x and y.
"""

import numpy as np

from mlsf_core.types import Array
from mlsf_perception.kernels import kernel, kernel_input


def overlapping(first: Array, second: Array) -> tuple[Array, Array]:
    """The pairs that overlap, as indices into `first` and into `second`.

    A sweep along x finds them without a table of all pairs, which a crowd would make too large.
    """
    order = second[:, 0].argsort(kind="stable")
    return _sweep(kernel_input(first, float), kernel_input(second.take(order, 0), float), order)


def iou_and_containment(first: Array, second: Array) -> tuple[Array, Array]:
    """Two tables of all pairs: their IoU, and their intersection over the smaller area."""
    return _ratios(kernel_input(first, float), kernel_input(second, float))


@kernel
def areas(first: Array, second: Array) -> tuple[float, float, float]:
    """The areas of two rectangles' intersection, of the first and of the second."""
    width = max(min(first[2], second[2]) - max(first[0], second[0]), 0.0)
    height = max(min(first[3], second[3]) - max(first[1], second[1]), 0.0)
    one = max(first[2] - first[0], 0.0) * max(first[3] - first[1], 0.0)
    return width * height, one, max(second[2] - second[0], 0.0) * max(second[3] - second[1], 0.0)


@kernel
def _ratios(first: Array, second: Array) -> tuple[Array, Array]:
    iou, containment = np.zeros((2, len(first), len(second)))
    for row in range(len(first)):
        for column in range(len(second)):
            shared, one, other = areas(first[row], second[column])
            if shared > 0:
                iou[row, column] = shared / max(one + other - shared, 1e-12)
                containment[row, column] = shared / min(one, other)
    return iou, containment


@kernel
def _sweep(first: Array, second: Array, order: Array) -> tuple[Array, Array]:
    """`second` is sorted by its least x, and `order` holds its indices from before the sorting."""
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
                columns.append(order[column])
            column += 1
    return np.array(rows, np.intp), np.array(columns, np.intp)
