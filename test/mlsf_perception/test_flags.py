import numpy as np
import pytest

from mlsf_perception.lidar.flags import flagged, new_flags


@pytest.mark.parametrize("count", [0, 1, 8, 1003])
@pytest.mark.parametrize("share", [0, 0.03, 1])
def test_it_finds_what_numpy_finds(count, share):
    flags = new_flags(count)
    flags[:count] = np.random.default_rng(count).random(count) < share
    assert flagged(flags).tolist() == np.flatnonzero(flags).tolist()
