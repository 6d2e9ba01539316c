"""The reports on /diagnostics: what a node or a stage writes there, and how others read it."""

from collections import Counter
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from math import inf
from time import monotonic
from typing import Any

from diagnostic_msgs.msg import DiagnosticArray, DiagnosticStatus, KeyValue

DIAGNOSTICS = "/diagnostics"
REPORT_PERIOD = 1.0
TIME_PER_FRAME = "time per frame (ms)"
IDLE = "idle"
"""The key whose value is `True` if no frame has been worked on since the previous report."""

# Deep enough for every node of several graphs to report at once.
_QUEUE_DEPTH = 100


class Status:
    def __init__(self, name: str) -> None:
        self.name = name
        self.busy_since: float | None = None
        """When work on the present frame began, on the monotonic clock."""
        self.counters: dict[str, Counter[str]] = {}
        """Counts by topic, under headings such as "missing" and "dropped"."""
        self._last_report = monotonic()
        self._durations: list[float] = []
        self._longest_delay = 0.0
        self._frames = 0
        self._errors = self._reported_errors = 0
        self._last_error = ""

    @contextmanager
    def frame(self) -> Iterator[None]:
        """Counts and times the work on one frame."""
        start = self.begin()
        yield
        self.end(start)

    def begin(self) -> float:
        """Begins a frame that may end on another thread. Returns the start for `end`."""
        start = self.busy_since = monotonic()
        return start

    def end(self, start: float, arrival: float = inf) -> None:
        """`arrival` is when the frame's first message came, from which its delay is counted."""
        self._durations.append(monotonic() - start)
        self._longest_delay = max(self._longest_delay, monotonic() - min(arrival, start))
        self._frames += 1
        self.busy_since = None

    def note_error(self, text: str) -> None:
        self._errors += 1
        self._last_error = text

    def report(self, links: Mapping[str, object]) -> DiagnosticStatus:
        """The rate, time, delay and level cover the span since the previous report."""
        is_busy = self.busy_since is not None
        now, durations, self._durations = monotonic(), self._durations, []
        values = {
            "frames": self._frames,
            IDLE: not is_busy and not durations,
            "rate (Hz)": round(len(durations) / (now - self._last_report), 1),
            TIME_PER_FRAME: round(1000 * sum(durations) / max(len(durations), 1), 1),
            "longest delay (ms)": round(1000 * self._longest_delay, 1),
            "dropped": self.counters.get("dropped", Counter()).total(),
            "errors": self._errors,
            "last error": self._last_error,
            **links,
        }
        for kind, counter in self.counters.items():
            values |= {f"{kind} {topic}": number for topic, number in counter.items() if number}
        if self._errors > self._reported_errors:
            level, summary = DiagnosticStatus.ERROR, self._last_error
        elif durations:
            level, summary = DiagnosticStatus.OK, "running"
        else:
            level, summary = DiagnosticStatus.WARN, "no frames"
        self._last_report, self._reported_errors, self._longest_delay = now, self._errors, 0.0
        return diagnostic(self.name, level, summary, values)


def diagnostic(
    name: str, level: bytes, summary: str, values: Mapping[str, object]
) -> DiagnosticStatus:
    pairs = [KeyValue(key=key, value=str(value)) for key, value in values.items()]
    return DiagnosticStatus(name=name, level=level, message=summary, values=pairs)


def values_of(status: DiagnosticStatus) -> dict[str, str]:
    return {pair.key: pair.value for pair in status.values}


def listen_to_reports(
    node: Any, namespace: str, callback: Callable[[str, DiagnosticStatus], None]
) -> Any:
    """Calls back with each report from `namespace`, and the name that it has in there."""

    def receive(message: DiagnosticArray) -> None:
        for status in message.status:
            space, _, name = status.name.rpartition("/")
            if (space or "/") == namespace:
                callback(name, status)

    return node.create_subscription(DiagnosticArray, DIAGNOSTICS, receive, _QUEUE_DEPTH)


def running_nodes(node: Any, namespace: str) -> set[str]:
    """The names of the nodes in `namespace` that `node` has discovered."""
    return {name for name, space in node.get_node_names_and_namespaces() if space == namespace}
