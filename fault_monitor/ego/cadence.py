"""The time that has really passed between two frames, whatever their stamps say.

Three witnesses vote: the stamps, the usual period, and the travel between the scans over the speed.
"""

from collections import deque
from math import inf, remainder
from statistics import fmean, median

from mlsf_core.types import SECOND, Stamp

# Nearly every LiDAR turns ten times a second. At first, that counts as much as so many gaps.
_USUAL_PERIOD, _USUAL_WEIGHT = 0.1, 4
# Stamps that keep their period to this share do not jitter.
_STEADY = 0.1
# So many gaps in a row that are equal to this share are believed, whatever speaks against them.
_IN_A_ROW, _EQUAL = 3, 0.03
# Jitter at most doubles a gap. One of more periods than this is lost frames or a clock step.
_JUMP = 2.5
# Where no scan tells, a jump further back than this is a recording that starts again, s.
_LONGEST_STEP = 2.0
# Jitter cancels in the mean of many gaps, and shows in the last few.
_MANY, _FEW = 30, 7
# An overloaded node may lose this many frames after each one that it takes.
_LOST_IN_A_ROW = (0, 1, 2)


class Cadence:
    def __init__(self) -> None:
        self.correction: Stamp = 0
        """What turns the latest stamp into steady time."""
        self.period = self._elapsed = _USUAL_PERIOD
        self._has_jitter = False
        self._first: Stamp | None = None
        self._last: Stamp | None = None
        self._recent: deque[float] = deque(maxlen=_FEW)
        self._gaps = deque([_USUAL_PERIOD] * _USUAL_WEIGHT, maxlen=_MANY)

    def gap(self, stamp: Stamp) -> float:
        """By the stamps, s."""
        return self.period if self._last is None else (stamp - self._last) / SECOND

    def advance(self, stamp: Stamp, by_travel: float | None, is_exact: bool) -> float:
        """The seconds since the last frame. Negative if the recording has started again.

        `by_travel` is what the scans say: None if they cannot, infinite if they do not match.
        It `is_exact` if it comes from scenery and a trusted odometer.
        """
        gap = elapsed = self.gap(stamp)
        if self._last is None:
            self._first = stamp
        elif 0 < gap < _JUMP * self.period:
            elapsed = self._without_jitter(gap, by_travel, is_exact)
            if not self._has_jitter and elapsed != gap:  # it has, though too few gaps show it
                self.period, self._has_jitter = elapsed, True
        elif self._is_step(stamp, gap, by_travel):
            elapsed = self.period
        elif gap > 0:
            self._note(gap)
        self.correction += round((elapsed - gap) * SECOND)
        self._last, self._elapsed = stamp, elapsed if elapsed > 0 else self.period
        return elapsed

    def _without_jitter(self, gap: float, by_travel: float | None, is_exact: bool) -> float:
        self._note(gap)
        if by_travel is None or by_travel == inf:
            return self.period if self._has_jitter else gap
        is_confirmed = _near(gap, by_travel, _STEADY) or _near(gap, self._elapsed, _EQUAL)
        if self._is_steady() or (is_confirmed and not self._has_jitter):
            return gap
        if is_exact and _near(by_travel, self._elapsed, 2 * _STEADY):
            return by_travel
        return median((gap, by_travel, self.period if self._has_jitter else self._elapsed))

    def _is_step(self, stamp: Stamp, gap: float, by_travel: float | None) -> bool:
        if by_travel is not None:
            return not gap or _near(by_travel, self.period, 0.5)
        return not gap or (-_LONGEST_STEP < gap < 0 and stamp != self._first)

    def _note(self, gap: float) -> None:
        """Lost frames leave whole multiples of the period, and jitter does not."""
        self._recent.append(gap)
        self._gaps.append(gap if gap < _JUMP * self.period else self.period)
        if self._is_steady():
            self._gaps = deque([gap] * _MANY, maxlen=_MANY)
            self._recent, self._has_jitter = deque([gap] * _IN_A_ROW, maxlen=_FEW), False
        self._has_jitter |= not any(map(self._are_multiples, _LOST_IN_A_ROW))
        self.period = fmean(self._gaps) if self._has_jitter else median(self._recent)

    def _are_multiples(self, lost: int) -> bool:
        """Of the period, if even the shortest gap has lost so many frames."""
        period = min(self._recent) / (lost + 1)
        return all(abs(remainder(gap, period)) <= _STEADY * period for gap in self._recent)

    def _is_steady(self) -> bool:
        """After jitter it takes longer, since some of its gaps are alike by chance."""
        needed = _IN_A_ROW + self._has_jitter
        gaps = list(self._recent)[-needed:]
        return len(gaps) == needed and _near(min(gaps), max(gaps), _EQUAL)


def _near(value: float, other: float, share: float) -> bool:
    return abs(value - other) <= share * other
