"""Groups the messages of several streams into frames, by their stamps.

Which messages go together depends on each stream's own order and not on how the streams
interleave, so a live graph and a replay agree. Only time-outs depend on the caller's clock.
"""

from collections import Counter, deque
from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass, field
from math import inf
from typing import Any

from pydantic import Field, field_validator

from mlsf_core.limits import QUEUED_BYTES
from mlsf_core.pairing.clocks import RECEIPT, Clocks
from mlsf_core.settings import Settings
from mlsf_core.types import SECOND, Stamp

# A stream that missed this many frames in a row no longer delays the others.
_MISSES_UNTIL_ABSENT = 3
# Bounds the memory of a stream that nothing pairs with.
_BACKLOG = 2 * SECOND
# No driver is this late, s, for this many frames in a row: it stamps by another clock.
_OTHER_CLOCK, _FRAMES_TO_TELL = 0.5, 5
# A stream's period is the shortest of this many gaps, so that a lost message does not stretch it.
_GAPS = 4
# The share of the time-out for which a frame waits for a stream that is ahead of it as a rule.
_BRIEFLY = 0.25
_STEPS_IN_TOLERANCE = 4


class SyncSettings(Settings):
    """Pairing of scans, images and ego motion."""

    tolerance: float = Field(0.06, gt=0)
    """Largest difference of stamps within one frame, s."""
    timeout: float = Field(0.25, gt=0)
    """How long a frame waits for a missing input, s."""
    clocks: str = ""
    """Corrects stamps: TOPIC=SECONDS to add or TOPIC=receipt, with commas; or receipt for all."""

    @field_validator("clocks")
    @classmethod
    def _is_readable(cls, clocks: str) -> str:
        Clocks(clocks)
        return clocks


@dataclass(frozen=True)
class Bundle:
    stamp: Stamp
    messages: dict[str, Any]
    """By stream; one that had nothing for this frame is left out."""
    arrival: float = inf
    """Of the message that opened it."""
    size: int = 0
    """Of its messages, in bytes."""


@dataclass(frozen=True)
class _Entry:
    stamp: Stamp
    message: Any
    arrival: float
    reach: Stamp
    """It suits frames up to this much later; for those after, its successor is nearer."""
    size: int


@dataclass
class _Stream:
    entries: deque[_Entry] = field(default_factory=deque)
    newest: Stamp | None = None
    heard: float = -inf
    misses: int = 0
    frames_astray: int = 0
    rewound: list[tuple[Stamp, Any, int]] = field(default_factory=list)
    gaps: deque[Stamp] = field(default_factory=lambda: deque(maxlen=_GAPS))
    late_messages: int = 0
    """In a row, those whose frame had gone without them."""

    def is_due(self, stamp: Stamp) -> bool:
        """Whether its next message may be stamped by then. A slow stream must not delay frames."""
        if self.newest is None or len(self.gaps) < _GAPS:
            return True
        return not self.newest <= stamp < self.newest + min(self.gaps)


class Synchroniser:
    """Each message of the first lead opens a frame. While it is silent, the next lead's do."""

    def __init__(
        self,
        leads: Sequence[str],
        followers: Sequence[str],
        settings: SyncSettings,
        ordered: Collection[str] = (),
        early: Collection[str] = (),
    ) -> None:
        """The `ordered` streams come from our own nodes, which never send a message late.

        The `early` ones are sent before a frame's other messages, and so get little patience.
        """
        self._leads, self._ordered, self._early = leads, ordered, early
        self.unawaited: set[str] = set()
        """The streams that no frame waits for."""
        self._streams = {name: _Stream() for name in (*leads, *followers)}
        self._tolerance = round(settings.tolerance * SECOND)
        self._timeout, self._clocks = settings.timeout, Clocks(settings.clocks)
        self._last_frame: Stamp | None = None
        self._left_out: list[str] = []
        self.missing: Counter[str] = Counter()
        """By stream, the frames that went without it."""
        self.dropped: Counter[str] = Counter()
        """By stream, the messages that came too late to be used."""
        self.offsets: dict[str, float] = {}
        """By stream, the seconds that its clock is ahead of the lead's, where that is far."""

    @property
    def is_waiting(self) -> bool:
        return any(self._streams[name].entries for name in self._leads)

    @property
    def late(self) -> list[str]:
        """The streams whose messages keep coming after their frames have stopped waiting."""
        streams = self._streams.items()
        return [
            n for n, s in streams if s.late_messages >= _FRAMES_TO_TELL and n not in self.offsets
        ]

    def describe_lateness(self) -> str:
        return f"comes too late for its frames; raise sync.timeout from {self._timeout:g} s"

    def describe_offset(self, name: str, topic: str = "") -> str:
        """`topic` is the stream's name for the user, if it has another."""
        offset, topic = self.offsets[name], topic or name
        shift = (self._clocks.shift_of(topic) or 0) / SECOND - offset
        way = f"{abs(offset):.2f} s {'ahead of' if offset > 0 else 'behind'}"
        remedy = f"set sync.clocks (--clocks) to {topic}={shift:.2f}, or to {RECEIPT}"
        return f"its stamps are {way} the other sensor's; {remedy}"

    def add(self, name: str, stamp: Stamp, message: Any, now: float, size: int = 0) -> None:
        """`size` is the message's, in bytes."""
        stream = self._streams[name]
        stream.heard = now
        if name in self._ordered and stream.newest is not None and stamp <= stream.newest:
            if stamp == stream.newest:  # a heartbeat repeats its stamp, and is no lost frame
                return
            self._restart(name)
        # A stream that runs further behind than any frame waits is not worth waiting for.
        if self._last_frame is None or stamp > self._last_frame - self._timeout * SECOND:
            stream.misses = 0
        if stream.newest is not None and stamp <= stream.newest:
            self._add_out_of_order(name, stamp, message, now, size)
            return
        self.dropped[name] += len(stream.rewound)
        stream.rewound.clear()
        is_late = name in self._left_out and self._is_past(stamp - self._tolerance)
        stream.late_messages = stream.late_messages + 1 if is_late else 0
        if stream.newest is not None:
            stream.gaps.append(stamp - stream.newest)
        half_period = self._tolerance if stream.newest is None else (stamp - stream.newest) // 2
        stream.entries.append(_Entry(stamp, message, now, min(half_period, self._tolerance), size))
        stream.newest = stamp
        while stream.entries[0].stamp < stamp - _BACKLOG:
            stream.entries.popleft()
        if size:
            self._shed(name)

    def ready(self, now: float) -> Iterator[Bundle]:
        """The frames that are complete or have waited long enough, oldest first."""
        while (lead := self._next_lead(now)) is not None:
            opener = self._streams[lead].entries[0]
            # What the last frame went without is of that frame, though stamped a little later.
            if self._is_past(opener.stamp - self._tolerance * (lead in self._left_out)):
                self._streams[lead].entries.popleft()
                self.dropped[lead] += lead not in self.unawaited
                continue
            pending = [n for n in self._streams if self._is_pending(n, opener.stamp)]
            if any(now - opener.arrival < self._patience(name, lead) for name in pending):
                return
            for name in pending:
                self._streams[name].misses += 1
            self._last_frame, self._left_out = opener.stamp, pending
            self._compare_clocks(opener, lead)
            yield self._take(opener)

    def flush(self) -> Iterator[Bundle]:
        """What is left at the end of a recording."""
        for name in self.offsets:  # the partners of these have gone by under other stamps
            self._streams[name].entries.clear()
        return self.ready(inf)

    def _is_past(self, stamp: Stamp) -> bool:
        return self._last_frame is not None and 0 <= self._last_frame - stamp < _BACKLOG

    def _shed(self, name: str) -> None:
        """A fast camera that is ahead of the LiDAR keeps the images that the scans will need."""
        entries = self._streams[name].entries
        while len(entries) > 2 and sum(entry.size for entry in entries) > QUEUED_BYTES:
            misfits = [self._misfit(entry.stamp) for entry in entries]
            del entries[misfits.index(max(misfits))]  # of equals, the oldest
            self.dropped[name] += 1

    def _misfit(self, stamp: Stamp) -> int:
        """How far a stamp is out of the lead's rhythm, in steps that are coarser than jitter."""
        lead = self._streams[self._leads[0]]
        if lead.newest is None or not lead.gaps:
            return 0
        period = min(lead.gaps)
        phase = (stamp - lead.newest) % period
        return _STEPS_IN_TOLERANCE * min(phase, period - phase) // self._tolerance

    def _add_out_of_order(
        self, name: str, stamp: Stamp, message: Any, now: float, size: int
    ) -> None:
        """One old stamp is a late message. Two, in order, mean that time has jumped back."""
        stream = self._streams[name]
        if not stream.rewound or stamp <= stream.rewound[0][0] or stamp == stream.newest:
            self.dropped[name] += len(stream.rewound)
            stream.rewound = [(stamp, message, size)]
            return
        restart, stream.rewound = [*stream.rewound, (stamp, message, size)], []
        self._restart(name)
        for old_stamp, old_message, old_size in restart:
            self.add(name, old_stamp, old_message, now, old_size)

    def _restart(self, name: str) -> None:
        self._streams[name].entries.clear()
        self._streams[name].newest = None
        if name in self._leads:
            self._last_frame = None

    def _patience(self, name: str, lead: str) -> float:
        """When the LiDAR dies, two nodes in a row wait for it, so each takes half the time."""
        if self._streams[name].misses >= _MISSES_UNTIL_ABSENT:
            return 0.0
        if name in self._early:
            return self._timeout * _BRIEFLY
        return self._timeout / (2 if name in self._leads[: self._leads.index(lead)] else 1)

    def _compare_clocks(self, opener: _Entry, lead: str) -> None:
        # A frame from our own nodes is older by whatever they waited for on its way.
        limit = _OTHER_CLOCK + 2 * self._timeout * (lead in self._ordered)
        for name, stream in self._streams.items():
            offset = 0.0
            alive = opener.arrival - stream.heard < _OTHER_CLOCK
            if alive and stream.newest is not None and name not in self._ordered:
                offset = (stream.newest - opener.stamp) / SECOND - (stream.heard - opener.arrival)
            stream.frames_astray = stream.frames_astray + 1 if abs(offset) > limit else 0
            self.offsets.pop(name, None)
            if stream.frames_astray >= _FRAMES_TO_TELL:
                self.offsets[name] = offset

    def _next_lead(self, now: float) -> str | None:
        for name in self._leads:
            stream = self._streams[name]
            if stream.entries:
                return name
            if now < stream.heard + self._timeout:
                return None
        return None

    def _is_pending(self, name: str, stamp: Stamp) -> bool:
        stream = self._streams[name]
        if self._settled(stream, stamp) or name in self.unawaited:
            return False
        return name in self._ordered or stream.is_due(stamp + self._tolerance)

    @staticmethod
    def _settled(stream: _Stream, stamp: Stamp) -> bool:
        """Discards what is too old for this frame. Whatever is left, no better will come."""
        while stream.entries and stream.entries[0].stamp + stream.entries[0].reach < stamp:
            stream.entries.popleft()
        return bool(stream.entries)

    def _take(self, opener: _Entry) -> Bundle:
        stamp, messages, size = opener.stamp, {}, 0
        for name, stream in self._streams.items():
            if stream.entries and stream.entries[0].stamp <= stamp + self._tolerance:
                # A follower's message stays, since it may also be the nearest to the next frame.
                entry = stream.entries.popleft() if name in self._leads else stream.entries[0]
                messages[name], size = entry.message, size + entry.size
            elif name not in self.unawaited:
                self.missing[name] += 1
        return Bundle(stamp, messages, opener.arrival, size)
