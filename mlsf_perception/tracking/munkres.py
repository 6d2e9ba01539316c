"""Kuhn-Munkres. SciPy's comes with all of its optimisers, which cost each process 12 MB."""

import numpy as np

from mlsf_core.types import Array
from mlsf_perception.compiled import kernel, kernel_input

_FREE = -1


def cheapest_pairs(costs: Array) -> tuple[Array, Array]:
    """Rows and columns as from `scipy.optimize.linear_sum_assignment`, in no order."""
    if costs.shape[0] > costs.shape[1]:
        columns, rows = cheapest_pairs(costs.T)
        return rows, columns
    return np.arange(len(costs)), cheapest_columns(kernel_input(costs, float))


@kernel
def cheapest_columns(costs: Array) -> Array:
    """For each row of a wide table. Rows join one by one, by the cheapest path to a free column."""
    for cost in costs.flat:
        if not np.isfinite(cost):  # the search would never end
            raise ValueError("costs must be finite")
    height, width = costs.shape
    row_price, column_price = np.zeros(height), np.zeros(width)
    column_of, row_of = np.full(height, _FREE), np.full(width, _FREE)
    distance, via, reached = np.empty(width), np.empty(width, np.intp), np.empty(width, np.bool_)
    for start in range(height):
        distance[:], reached[:] = np.inf, False
        row, length, end = start, 0.0, _FREE
        while row != _FREE:
            end = _FREE
            for column in range(width):
                if reached[column]:
                    continue
                through = length + costs[row, column] - row_price[row] - column_price[column]
                if through < distance[column]:
                    distance[column], via[column] = through, row
                if (
                    end == _FREE
                    or distance[column] < distance[end]
                    or (distance[column] == distance[end] and row_of[end] != _FREE)
                ):
                    end = column
            row, length, reached[end] = row_of[end], distance[end], True
        # New prices keep every step of the next search from being negative.
        row_price[start] += length
        for column in range(width):
            if reached[column] and column != end:
                row_price[row_of[column]] += length - distance[column]
                column_price[column] -= length - distance[column]
        while end != _FREE:
            row = row_of[end] = via[end]
            column_of[row], end = end, column_of[row]
    return column_of
