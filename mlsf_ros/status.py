"""What a node reports of itself on /diagnostics."""

from collections import Counter
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from math import inf
from time import monotonic

from diagnostic_msgs.msg import DiagnosticStatus, KeyValue

TIME_PER_FRAME = "time per frame (ms)"
PUBLISHERS_OF, SUBSCRIBERS_OF = "publishers of ", "subscribers of "


class Status:
    def __init__(self, name: str) -> None:
        self.name = name
        self.busy_since: float | None = None
        """The start of the frame in hand."""
        self._since = monotonic()
        self._durations: list[float] = []
        self._delay = 0.0
        self._frames = 0
        self._errors = self._reported_errors = 0
        self._last_error = ""
        self.counters: dict[str, Counter[str]] = {}
        """Such as "missing", each counted by topic."""

    @contextmanager
    def frame(self, arrival: float = inf) -> Iterator[None]:
        """`arrival` is that of the frame's first message, on the monotonic clock."""
        start = self.busy_since = monotonic()
        yield
        self.busy_since = None
        self.count(start, arrival)

    def count(self, start: float, arrival: float = inf) -> None:
        """A frame that ends now."""
        self._durations.append(monotonic() - start)
        self._delay = max(self._delay, monotonic() - min(arrival, start))
        self._frames += 1

    def note_error(self, text: str) -> None:
        self._errors += 1
        self._last_error = text

    def report(self, links: Mapping[str, int]) -> DiagnosticStatus:
        """Rate, time, delay and level are of the span since the last report."""
        now, count = monotonic(), len(self._durations)
        values = {
            "frames": self._frames,
            "rate (Hz)": round(count / (now - self._since), 1),
            TIME_PER_FRAME: round(1000 * sum(self._durations) / max(count, 1), 1),
            "longest delay (ms)": round(1000 * self._delay, 1),
            "dropped": self.counters.get("dropped", Counter()).total(),
            "errors": self._errors,
            "last error": self._last_error,
            **links,
        }
        for kind, counter in self.counters.items():
            values |= {f"{kind} {topic}": number for topic, number in counter.items() if number}
        if self._errors > self._reported_errors:
            level, summary = DiagnosticStatus.ERROR, self._last_error
        elif count:
            level, summary = DiagnosticStatus.OK, "running"
        else:
            level, summary = DiagnosticStatus.WARN, "no frames"
        self._since, self._durations, self._reported_errors = now, [], self._errors
        self._delay = 0.0
        return diagnostic(self.name, level, summary, values)


def diagnostic(
    name: str, level: bytes, summary: str, values: Mapping[str, object]
) -> DiagnosticStatus:
    pairs = [KeyValue(key=key, value=str(value)) for key, value in values.items()]
    return DiagnosticStatus(name=name, level=level, message=summary, values=pairs)
