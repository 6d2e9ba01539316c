"""Measures how old a frame is, if its stamp and the receiver's clock can be compared."""

from mlsf_core.types import SECOND, Stamp

# If sender and receiver share a clock, a punctual frame arrives this long after its stamp, s.
_MIN_LAG, _MAX_LAG = -0.15, 0.9
# Stamps that jump ahead of the receiver's clock by more than this show a clock step, s.
_CLOCK_STEP = 0.5


class FrameClock:
    """Tells delayed data from data that is stamped by another clock.

    The stamps of delayed data still advance steadily, whereas a clock that is stepped makes them
    jump.
    """

    def __init__(self) -> None:
        self.offset: float | None = None
        """How far the stamps' clock is behind the receiver's, s. None while the two agree."""
        self._last: tuple[Stamp, float] | None = None

    def age(self, stamp: Stamp, now: float) -> float | None:
        """The seconds from `stamp` until `now`, or None if the two clocks differ."""
        lag, last, self._last = now - stamp / SECOND, self._last, (stamp, now)
        stamps_moved = 0.0 if last is None else (stamp - last[0]) / SECOND
        has_stepped = last is None or stamps_moved < 0 or stamps_moved > now - last[1] + _CLOCK_STEP
        if _MIN_LAG < lag < _MAX_LAG:
            self.offset = None
        elif has_stepped or lag < 0 or self.offset is not None:
            self.offset = lag
        return max(lag, 0.0) if self.offset is None else None
