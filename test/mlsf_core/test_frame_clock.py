import pytest

from mlsf_core.pairing.frame_clock import FrameClock
from mlsf_core.types import SECOND


def ages(*moments):
    """Each moment is a stamp and the receiver's time, s."""
    clock = FrameClock()
    return [clock.age(round(stamp * SECOND), now) for stamp, now in moments], clock.offset


def test_data_that_falls_behind_has_its_age_however_great():
    assert ages((50, 50.1), (50.1, 50.5), (50.2, 53.2)) == (pytest.approx([0.1, 0.4, 3]), None)


def test_a_recording_played_later_has_an_offset_and_no_age():
    assert ages((50, 9000), (50.1, 9000.5)) == ([None, None], pytest.approx(8950.4))


@pytest.mark.parametrize("step", [-1, 1])
def test_a_stepped_clock_is_not_taken_for_delay_and_may_step_back(step):
    moments = [(50, 50.05), (50.1 + step, 50.15), (50.2 + step, 50.25), (50.3, 50.35)]
    assert ages(*moments) == (pytest.approx([0.05, None, None, 0.05]), None)
