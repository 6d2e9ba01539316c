"""Kuhn-Munkres on a list of pairs, for a crowd whose table of all pairs would be too large."""

from heapq import heappop, heappush

import numpy as np

from mlsf_core.types import Array
from mlsf_perception.compiled import kernel, kernel_input

_NONE = -1


def assign_sparse(rows: Array, columns: Array, gains: Array) -> Array:
    """As `assign`, for at least one pair. Its memory is linear in their number."""
    # A row that stays alone takes a column of its own, at no gain.
    every = np.arange(rows.max() + 1)
    all_rows, all_columns = np.r_[rows, every], np.r_[columns, columns.max() + 1 + every]
    order = np.argsort(all_rows, kind="stable")
    chosen = _cheapest(
        kernel_input(np.r_[0, np.bincount(all_rows).cumsum()], np.intp),
        kernel_input(all_rows[order], np.intp),
        kernel_input(all_columns[order], np.intp),
        # Whole numbers add up exactly, so the last bits of an input cannot break a tie.
        kernel_input(np.r_[-np.rint(gains * 1e9), 0 * every][order], float),
    )
    return np.sort(order[chosen][order[chosen] < len(rows)])


@kernel
def _cheapest(starts: Array, rows: Array, columns: Array, costs: Array) -> Array:
    """Each row's pair. Rows join one by one, along the cheapest path to a free column.

    The pairs are sorted by row, and `starts` are where each row's begin.
    """
    height, width = len(starts) - 1, columns.max() + 1
    pair_of, row_of = np.full(height, _NONE), np.full(width, _NONE)
    price, distance, via = np.zeros(width), np.zeros(width), np.zeros(width, np.intp)
    # These hold the number of the last search that came by, so that none has to clear them.
    seen, settled = np.full(width, _NONE), np.full(width, _NONE)
    passed = np.empty(height, np.intp)
    for start in range(height):
        queue = [(np.inf, 0)]
        row, offset, length, end, count = start, 0.0, 0.0, 0, 0
        while row != _NONE:
            for pair in range(starts[row], starts[row + 1]):
                column = columns[pair]
                through = offset + costs[pair] - price[column]
                if seen[column] != start or through < distance[column]:
                    seen[column], distance[column], via[column] = start, through, pair
                    # Of equally near columns a free one comes first, since it ends the search.
                    heappush(queue, (through, column + width * (row_of[column] != _NONE)))
            while True:
                length, key = heappop(queue)
                end = key % width
                if settled[end] != start:
                    break
            settled[end], row = start, row_of[end]
            if row != _NONE:
                passed[count], count = end, count + 1
                offset = length - costs[pair_of[row]] + price[end]
        # New prices keep every step of the next search from being negative.
        for column in passed[:count]:
            price[column] -= length - distance[column]
        while row != start:
            pair = via[end]
            row = row_of[end] = rows[pair]
            end, pair_of[row] = columns[pair_of[row]], pair
    return pair_of
