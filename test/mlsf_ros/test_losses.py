import numpy as np
import pytest

from mlsf_core.types import SECOND
from mlsf_ros.sensor_input import LossDetector

CLOUD = 2 << 20
EVEN = np.arange(60) / 10


def times_named(stamps, arrivals, size=CLOUD):
    losses = LossDetector()
    pairs = zip(stamps, arrivals, strict=True)
    return sum(losses.add(round(stamp * SECOND), arrival, size) for stamp, arrival in pairs)


@pytest.mark.parametrize("rate", [0.2, 1, 3])
def test_jitter_a_pause_and_a_loop_are_no_losses_at_any_rate(rate):
    rng = np.random.default_rng(0)
    arrivals = (EVEN + rng.uniform(0, 0.06, 60) + 9 * (EVEN > 2)) / rate
    assert not times_named(EVEN % 4 + rng.normal(0, 0.005, 60), arrivals)


def test_lost_clouds_are_named_once_and_small_messages_never():
    kept = np.delete(EVEN, slice(None, None, 4))
    assert times_named(kept, kept) == 1
    assert not times_named(kept, kept, size=100)


def test_clouds_that_come_in_bursts_are_named():
    assert times_named(EVEN, np.arange(60) // 4 * 0.4 + EVEN / 100) == 1
