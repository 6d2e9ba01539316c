"""Optimal assignment among the pairs that passed a gate."""

from heapq import heappop, heappush

import numpy as np

from mlsf_core.types import Array
from mlsf_perception.kernels import kernel, kernel_input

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


# A table grows with the square of its pairs, so beyond this many they are solved in batches.
_BATCH = 200
_SETTLED = -1
# With more pairs, a single group of rivals could need a table of many megabytes.
_CROWD = 2000


def assign(rows: Array, columns: Array, gains: Array) -> Array:
    """The indices of the pairs with the largest total gain that share no row and no column.

    Gains are positive.
    """
    if len(rows) > _CROWD:
        return assign_sparse(rows, columns, gains)
    return _assign(
        kernel_input(rows, np.intp), kernel_input(columns, np.intp), kernel_input(gains, float)
    )


def warm_up() -> None:
    """Compiles the kernels, or loads them from the cache."""
    assign(np.array([0, 0, 1]), np.array([0, 1, 1]), np.ones(3))
    assign_sparse(np.array([0]), np.array([0]), np.ones(1))


@kernel
def _assign(rows: Array, columns: Array, gains: Array) -> Array:
    # Rounded, so that the last bits of an input cannot break a tie.
    gains = np.rint(gains * 1e9) / 1e9
    chosen, batches, count = _settle(rows, columns, gains)
    for number in range(count):
        table, pairs = _tabulate(rows, columns, gains, batches, number)
        for row, column in enumerate(cheapest_columns(table)):
            if pairs[row, column] >= 0:
                chosen[pairs[row, column]] = True
    return np.flatnonzero(chosen)


@kernel
def _settle(rows: Array, columns: Array, gains: Array) -> tuple[Array, Array, int]:
    """Where pairs compete for a single row or column, as most do, the best one is chosen.

    The others get the number of a batch, and batches share no row or column.
    """
    chosen, batches = np.zeros(len(rows), np.bool_), np.full(len(rows), _SETTLED)
    groups, size = _connect(rows, columns)
    best, members = np.full(size, -1), np.zeros(size, np.intp)
    varies = np.zeros((size, 2), np.bool_)
    for pair, group in enumerate(groups):
        rival = pair if best[group] < 0 else best[group]
        varies[group, 0] |= rows[pair] != rows[rival]
        varies[group, 1] |= columns[pair] != columns[rival]
        best[group] = pair if gains[pair] > gains[rival] else rival
        members[group] += 1
    batch_of, count, load = np.full(size, _SETTLED), 0, _BATCH
    for group in range(size):
        if varies[group, 0] and varies[group, 1]:
            if load >= _BATCH:
                count, load = count + 1, 0
            batch_of[group], load = count - 1, load + members[group]
        elif members[group]:
            chosen[best[group]] = True
    for pair, group in enumerate(groups):
        batches[pair] = batch_of[group]
    return chosen, batches, count


@kernel
def _connect(rows: Array, columns: Array) -> tuple[Array, int]:
    """For each pair, a number that all pairs linked to it share; and a bound on these numbers."""
    if not len(rows):
        return rows, 0
    first_column = rows.max() + 1
    parents, groups = np.arange(first_column + columns.max() + 1), np.empty_like(rows)
    for pair in range(len(rows)):
        parents[_root(parents, first_column + columns[pair])] = _root(parents, rows[pair])
    for pair in range(len(rows)):
        groups[pair] = _root(parents, rows[pair])
    return groups, first_column


@kernel
def _root(parents: Array, node: int) -> int:
    while parents[node] != node:
        parents[node] = parents[parents[node]]
        node = parents[node]
    return node


@kernel
def _tabulate(
    rows: Array, columns: Array, gains: Array, batches: Array, number: int
) -> tuple[Array, Array]:
    """One batch's costs, and the pair in each place of that table, or -1. It is never tall."""
    batch = np.flatnonzero(batches == number)
    row, column = _ranks(rows[batch]), _ranks(columns[batch])
    if row.max() > column.max():
        row, column = column, row
    pairs = np.full((row.max() + 1, column.max() + 1), -1, np.int32)
    table = np.zeros(pairs.shape)
    for k, pair in enumerate(batch):
        pairs[row[k], column[k]], table[row[k], column[k]] = pair, -gains[pair]
    return table, pairs


@kernel
def _ranks(indices: Array) -> Array:
    used = np.zeros(indices.max() + 1, np.intp)
    for index in indices:
        used[index] = 1
    return used.cumsum()[indices] - 1
