"""Hands each frame the result of the frame before it, which comes back round a loop."""

from collections import Counter, deque
from dataclasses import replace
from math import inf
from typing import Any

from mlsf_core.pairing.synchroniser import Bundle, SyncSettings
from mlsf_core.types import SECOND, Stamp

# A result that missed this many frames in a row no longer delays them.
_MISSES_UNTIL_ABSENT = 3
_KEPT = 20


class Feedback:
    def __init__(self, stream: str, settings: SyncSettings, missing: Counter[str]) -> None:
        """`missing` counts the frames that went without."""
        self._stream, self._missing = stream, missing
        self._tolerance = round(settings.tolerance * SECOND)
        self._timeout = settings.timeout / 2  # the stages after this one are waiting too
        self._results: deque[tuple[Stamp, Any]] = deque(maxlen=_KEPT)
        self._since = inf
        self._previous: Stamp | None = None
        self._misses = 0

    def add(self, stamp: Stamp, message: Any) -> None:
        self._results.append((stamp, message))
        self._misses = 0

    def complete(self, queue: deque[Bundle], now: float) -> Bundle | None:
        """Takes the oldest frame off the queue, once its result has come or is overdue.

        The first frame, and the first after a jump back in time, has none and waits for none.
        """
        if not queue:
            return None
        stamp, found = queue[0].stamp, {}
        if self._previous is None or stamp <= self._previous:
            self._results.clear()
        elif not (found := self._result(self._previous, before=stamp)):
            self._since = min(self._since, now)
            if self._misses < _MISSES_UNTIL_ABSENT and now - self._since < self._timeout:
                return None
            self._misses += 1
            self._missing[self._stream] += 1
        self._previous, self._since, bundle = stamp, inf, queue.popleft()
        return replace(bundle, messages=bundle.messages | found)

    @property
    def is_waiting(self) -> bool:
        return self._since < inf

    def _result(self, frame: Stamp, before: Stamp) -> dict[str, Any]:
        """Its stamp is another sensor's if that one led the frame further on, but never that far
        off that it could be a neighbouring frame's."""
        reach = min(self._tolerance, (before - frame) // 2)
        near = [result for result in self._results if abs(result[0] - frame) <= reach]
        return {self._stream: min(near, key=lambda r: abs(r[0] - frame))[1]} if near else {}
