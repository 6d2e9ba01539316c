"""Adds to each frame what a later stage made of the previous frame, such as its tracks."""

from collections import Counter, deque
from dataclasses import replace
from math import inf
from typing import Any

from mlsf_core.pairing.synchroniser import Bundle, SyncSettings
from mlsf_core.types import SECOND, Stamp

# After this many frames in a row without a result, frames no longer wait for one.
_MISSES_UNTIL_ABSENT = 3
_MAX_RESULTS = 20


class Feedback:
    def __init__(self, stream: str, settings: SyncSettings, missing: Counter[str]) -> None:
        """Frames that get no result are counted in `missing`, under the name `stream`."""
        self._stream, self._missing = stream, missing
        self._tolerance = round(settings.tolerance * SECOND)
        self._timeout = settings.timeout / 2  # half, since later stages are waiting too
        self._results: deque[tuple[Stamp, Any]] = deque(maxlen=_MAX_RESULTS)
        self._waiting_since = inf
        self._previous: Stamp | None = None
        self._misses = 0

    def add(self, stamp: Stamp, message: Any) -> None:
        self._results.append((stamp, message))
        self._misses = 0

    def complete(self, queue: deque[Bundle], now: float) -> Bundle | None:
        """Takes the oldest frame off the queue, once the previous frame's result is in or overdue.

        The first frame, and the first after a jump back in time, has no such result and does not
        wait.
        """
        if not queue:
            return None
        stamp, found = queue[0].stamp, {}
        if self._previous is None or stamp <= self._previous:
            self._results.clear()
        elif not (found := self._result(self._previous, before=stamp)):
            self._waiting_since = min(self._waiting_since, now)
            if self._misses < _MISSES_UNTIL_ABSENT and now - self._waiting_since < self._timeout:
                return None
            self._misses += 1
            self._missing[self._stream] += 1
        self._previous, self._waiting_since, bundle = stamp, inf, queue.popleft()
        return replace(bundle, messages=bundle.messages | found)

    @property
    def is_waiting(self) -> bool:
        return self._waiting_since < inf

    def _result(self, frame: Stamp, before: Stamp) -> dict[str, Any]:
        """The result for the frame stamped `frame`, by stream, or nothing if it has not come.

        Its stamp may differ a little, if another sensor opened that frame in the later stage. Half
        the gap to the next frame, `before`, is the limit, so that a neighbour's result is not
        taken.
        """
        tolerance = min(self._tolerance, (before - frame) // 2)
        near = [result for result in self._results if abs(result[0] - frame) <= tolerance]
        return {self._stream: min(near, key=lambda r: abs(r[0] - frame))[1]} if near else {}
