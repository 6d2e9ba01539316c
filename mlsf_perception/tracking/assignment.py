"""Optimal assignment among the pairs that passed a gate."""

import numpy as np

from mlsf_core.types import Array
from mlsf_perception.compiled import kernel, kernel_input
from mlsf_perception.tracking._sparse import assign_sparse
from mlsf_perception.tracking.munkres import cheapest_columns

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
