"""How old a frame is, where its stamp and the receiver's clock can be compared."""

from mlsf_core.types import SECOND, Stamp

# On one clock, a frame that is on time arrives between these times after its stamp, s.
_EARLIEST, _LATEST = -0.15, 0.9
# Stamps that leap by more than this against the receiver's clock, s, were stepped.
_STEP = 0.5


class FrameClock:
    """Data that falls behind keeps its rhythm of stamps. A clock that is stepped does not."""

    def __init__(self) -> None:
        self.offset: float | None = None
        """By how much the stamps are behind, while they are known to be of another clock, s."""
        self._last: tuple[Stamp, float] | None = None

    def age(self, stamp: Stamp, now: float) -> float | None:
        """None if the clocks differ."""
        lag, last, self._last = now - stamp / SECOND, self._last, (stamp, now)
        stamps_moved = 0.0 if last is None else (stamp - last[0]) / SECOND
        has_stepped = last is None or stamps_moved < 0 or stamps_moved > now - last[1] + _STEP
        if _EARLIEST < lag < _LATEST:
            self.offset = None
        elif has_stepped or lag < 0 or self.offset is not None:
            self.offset = lag
        return max(lag, 0.0) if self.offset is None else None
