"""The time that has really passed between two frames, whatever their stamps say.

Three witnesses vote: the stamps, the usual period, and the travel between the scans over the speed.
"""

from collections import deque
from math import inf
from statistics import fmean, median

from mlsf_core.types import SECOND, Stamp

# Nearly every LiDAR turns ten times a second. At first, that counts as much as so many gaps.
_USUAL_PERIOD, _USUAL_WEIGHT = 0.1, 4
# Stamps that keep their period to this share are believed.
_STEADY = 0.1
# Jitter at most doubles a gap. One of more periods than this is lost frames or a clock step.
_JUMP = 2.5
# Where no scan tells, a jump further back than this is a recording that starts again, s.
_LONGEST_STEP = 2.0
# Jitter cancels in the mean of many gaps, and shows in the last few.
_MANY, _FEW = 30, 7


class Cadence:
    def __init__(self) -> None:
        self.correction: Stamp = 0
        """What turns the latest stamp into steady time."""
        self.period = _USUAL_PERIOD
        self._first: Stamp | None = None
        self._last: Stamp | None = None
        self._recent: deque[float] = deque(maxlen=_FEW)
        self._gaps = deque([_USUAL_PERIOD] * _USUAL_WEIGHT, maxlen=_MANY)

    def gap(self, stamp: Stamp) -> float:
        """By the stamps, s."""
        return self.period if self._last is None else (stamp - self._last) / SECOND

    def advance(self, stamp: Stamp, by_travel: float | None, is_exact: bool = False) -> float:
        """The seconds since the last frame. Negative if the recording has started again.

        `by_travel` is what the scans say: None if they cannot, infinite if they do not match.
        It `is_exact` if it comes from scenery and a trusted odometer.
        """
        gap = elapsed = self.gap(stamp)
        if self._last is None:
            self._first = stamp
        elif 0 < gap < _JUMP * self.period:
            elapsed = self._without_jitter(gap, by_travel, is_exact)
        elif self._is_step(stamp, gap, by_travel):
            elapsed = self.period
        elif gap > 0:
            self._note(gap)
        self.correction += round((elapsed - gap) * SECOND)
        self._last = stamp
        return elapsed

    def _without_jitter(self, gap: float, by_travel: float | None, is_exact: bool) -> float:
        usual, is_first = self.period, not self._recent
        has_jitter = self._note(gap)
        if by_travel is None or by_travel == inf:
            return self.period if has_jitter else gap
        if has_jitter and is_exact and _near(by_travel, self.period, 2 * _STEADY):
            return by_travel
        if has_jitter or (is_first and not _near(gap, usual)):
            return median((gap, by_travel, self.period if has_jitter else usual))
        return gap

    def _is_step(self, stamp: Stamp, gap: float, by_travel: float | None) -> bool:
        if by_travel is not None:
            return not gap or _near(by_travel, self.period, 0.5)
        return not gap or (-_LONGEST_STEP < gap < 0 and stamp != self._first)

    def _note(self, gap: float) -> bool:
        """Whether the stamps jitter. Lost frames leave whole multiples of the period instead."""
        self._recent.append(gap)
        self._gaps.append(gap if gap < _JUMP * self.period else self.period)
        recent = list(self._recent)
        if len(recent) >= 3 and all(_near(each, gap, _STEADY / 3) for each in recent[-3:]):
            self._gaps, recent = deque([gap] * _MANY, maxlen=_MANY), recent[-3:]
            self._recent = deque(recent, maxlen=_FEW)
        shortest = min(recent)
        has_jitter = not all(_near(each / round(each / shortest), shortest) for each in recent)
        self.period = fmean(self._gaps) if has_jitter else median(recent)
        return has_jitter


def _near(value: float, other: float, share: float = _STEADY) -> bool:
    return abs(value - other) <= share * other
