"""The sparse assignment against SciPy's dense one."""

import numpy as np
import pytest
from scipy.optimize import linear_sum_assignment

from mlsf_perception.tracking.assignment import assign

GAINS = {
    "distinct": lambda rng, shape: rng.uniform(0.01, 20, shape),
    "many ties": lambda rng, shape: rng.integers(1, 3, shape).astype(float),
    "all equal": lambda rng, shape: np.ones(shape),
    "near ties": lambda rng, shape: 1 + 1e-9 * rng.integers(0, 4, shape),
    "fourteen decades": lambda rng, shape: 10 ** rng.uniform(-12, 2, shape),
}


def assert_optimal(table, rng):
    rows, columns = rng.permutation(np.argwhere(table)).T
    chosen = assign(rows, columns, table[rows, columns])
    assert len(set(rows[chosen])) == len(set(columns[chosen])) == len(chosen)
    best = table[linear_sum_assignment(table, maximize=True)].sum()
    assert table[rows[chosen], columns[chosen]].sum() == pytest.approx(best, abs=1e-6)


@pytest.mark.parametrize("gains", GAINS.values(), ids=GAINS)
@pytest.mark.parametrize("density", [0.03, 0.3, 1.0])
def test_the_total_gain_is_scipys(gains, density):
    """The tables are wide, tall and empty, and the sparse ones have no complete matching."""
    rng = np.random.default_rng(0)
    for largest in (4, 12, 80):
        for shape in rng.integers(0, largest, (50, 2)):
            assert_optimal(gains(rng, shape) * (rng.random(shape) < density), rng)


def test_a_long_chain_of_rivals_is_solved_as_a_whole():
    rng, places = np.random.default_rng(1), np.arange(900)
    is_near = np.abs(places - places[:, None]) < 3
    assert_optimal(rng.uniform(0.1, 1, is_near.shape) * is_near, rng)


def test_one_good_pair_beats_two_poor_ones():
    assert assign(np.array([0, 0, 1]), np.array([0, 1, 0]), np.array([3.0, 1, 1])).tolist() == [0]


@pytest.mark.parametrize("gain", [1e-30, np.nan])
def test_the_least_gain_takes_only_what_nobody_else_wants(gain):
    chosen = assign(np.array([0, 1, 2]), np.array([0, 0, 1]), np.array([gain, 1, gain]))
    assert chosen.tolist() == [1, 2]


def test_an_infinite_gain_is_refused():
    with pytest.raises(ValueError, match="gains"):
        assign(np.array([0]), np.array([0]), np.array([np.inf]))


def test_the_last_bits_of_a_gain_do_not_decide_a_tie():
    rng, (rows, columns) = np.random.default_rng(2), np.indices((6, 6)).reshape(2, -1)
    choices = {tuple(assign(rows, columns, rng.normal(0.4, 1e-15, 36))) for _ in range(20)}
    assert len(choices) == 1
