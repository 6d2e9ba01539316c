"""Notices that a sensor's large messages are lost or held up on their way."""

from collections import deque
from itertools import pairwise
from statistics import median

from mlsf_core.types import Stamp

# Fast DDS's shared memory, unless the sender has a profile, in bytes.
_DEFAULT_SEGMENT = 512 << 10
# So many troubled messages among so many are no chance, and no pause of a player.
_TROUBLED, _AMONG = 4, 20
# In usual gaps: between two stamps if a message is lost, and two arrivals if it is resent.
_LOST, _HELD_UP = 1.6, 3.0


class Losses:
    def __init__(self) -> None:
        self._recent: deque[tuple[Stamp, float]] = deque(maxlen=_AMONG)
        self._are_named = False

    def begin_with(self, stamp: Stamp, arrival: float, size: int) -> bool:
        """True once, for the message with which they become frequent."""
        if self._are_named or size <= _DEFAULT_SEGMENT:
            return False
        self._recent.append((stamp, arrival))
        gaps = [(b[0] - a[0], b[1] - a[1]) for a, b in pairwise(self._recent) if b[0] > a[0]]
        if len(gaps) < 2 * _TROUBLED:
            return False
        period = sorted(stamps for stamps, _ in gaps)[len(gaps) // 4]
        pace = median(arrivals / stamps for stamps, arrivals in gaps)  # a bag may play at any rate
        troubled = sum(s > _LOST * period or a > _HELD_UP * pace * period for s, a in gaps)
        self._are_named = troubled >= _TROUBLED
        return self._are_named
