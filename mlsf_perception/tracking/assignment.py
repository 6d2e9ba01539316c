"""Optimal assignment among the pairs that passed a gate."""

import numpy as np
from scipy.optimize import linear_sum_assignment
from scipy.sparse import coo_matrix
from scipy.sparse.csgraph import connected_components

from mlsf_core.types import Array

# A table grows with the square of its pairs, so beyond this many they are solved in batches.
_BATCH = 600


def assign(rows: Array, columns: Array, gains: Array) -> Array:
    """The indices of the pairs with the largest total gain that share no row and no column.

    Gains are positive.
    """
    alone = (np.bincount(rows)[rows] == 1) & (np.bincount(columns)[columns] == 1)
    chosen, contested = alone.nonzero()[0], (~alone).nonzero()[0]
    if not len(contested):
        return chosen
    batches = [contested[batch] for batch in _unrelated(rows[contested], columns[contested])]
    winners = [batch[_solve(rows[batch], columns[batch], gains[batch])] for batch in batches]
    return np.sort(np.concatenate([chosen, *winners]))


def _solve(rows: Array, columns: Array, gains: Array) -> Array:
    row, column = _ranks(rows), _ranks(columns)
    pairs = np.full((row.max() + 1, column.max() + 1), -1, np.int32)
    table = np.zeros(pairs.shape)
    # Rounded, so that the last bits of an input cannot break a tie.
    pairs[row, column], table[row, column] = np.arange(len(rows)), -gains.round(9)
    chosen = pairs[linear_sum_assignment(table)]
    return chosen[chosen >= 0]


def _ranks(indices: Array) -> Array:
    return (np.bincount(indices) > 0).cumsum()[indices] - 1


def _unrelated(rows: Array, columns: Array) -> list[Array]:
    """Batches of the pairs' indices, between which no row or column is shared."""
    if len(rows) <= _BATCH:
        return [np.arange(len(rows))]
    others = columns + rows.max() + 1
    graph = coo_matrix((np.ones(len(rows)), (rows, others)), shape=(others.max() + 1,) * 2)
    groups = connected_components(graph, directed=False)[1][rows]
    batches = (np.bincount(groups).cumsum() // _BATCH)[groups]
    return [np.flatnonzero(batches == batch) for batch in np.unique(batches)]
