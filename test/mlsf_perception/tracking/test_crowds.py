import tracemalloc

import numpy as np
import pytest
from scipy.optimize import linear_sum_assignment

from mlsf_core.types import SECOND, EgoMotion, Object3D, Objects
from mlsf_perception.tracking.assignment import assign_sparse
from mlsf_perception.tracking.settings import TrackerSettings
from mlsf_perception.tracking.tracker import Tracker


@pytest.mark.parametrize("seed", range(8))
@pytest.mark.parametrize("ties", [False, True])
def test_a_list_of_pairs_gains_as_much_as_scipys_table(seed, ties):
    random = np.random.default_rng(seed)
    table = random.uniform(0.6, 3, random.integers(5, 80, 2))
    table = (table.round() if ties else table) * (random.random(table.shape) < 0.15)
    rows, columns = random.permutation(np.argwhere(table)).T
    chosen = assign_sparse(rows, columns, table[rows, columns])
    assert len({*rows[chosen]}) == len({*columns[chosen]}) == len(chosen)
    best = table[linear_sum_assignment(table, maximize=True)].sum()
    assert table[rows[chosen], columns[chosen]].sum() == pytest.approx(best)


def test_the_memory_of_tracking_a_crowd_grows_with_its_number():
    def peak(side):
        """New tracks search far, so in the second frame all of them compete."""
        tracker, places = Tracker(TrackerSettings()), np.indices((side, side)).reshape(2, -1).T
        posts = tuple(Object3D((*place, 0), (0.4, 0.4, 1.5)) for place in (1.5 * places).tolist())
        tracemalloc.start()
        for frame in range(2):
            tracker.update(Objects(frame * SECOND // 10, posts), EgoMotion((0.0, 0.0)))
        most = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        return most

    assert peak(64) < 1.5 * 4 * peak(32)
