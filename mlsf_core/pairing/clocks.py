"""Corrects the stamps of a sensor whose clock differs from that of the other sensors."""

import re
from decimal import Decimal
from typing import Any

from mlsf_core.types import SECOND, Stamp

RECEIPT = "receipt"
"""In place of a shift, this replaces a topic's stamps with the times of receipt."""
_ENTRY = re.compile(rf"(?:(?P<topic>[^=\s]+)\s*=\s*)?(?P<value>{RECEIPT}|[-+]?\d{{1,10}}(\.\d*)?)")
# A header holds its seconds in an int32, and zero means "not set".
_MIN_STAMP, _MAX_STAMP = 1, 2**31 * SECOND - 1


class Clocks:
    def __init__(self, text: str) -> None:
        """Parses the setting `sync.clocks`. A bad entry raises ValueError, as pydantic expects."""
        self._shifts: dict[str, Stamp | None] = {}
        """By topic, with None for the time of receipt. The empty topic stands for all others."""
        for entry in filter(None, map(str.strip, text.split(","))):
            if not (found := _ENTRY.fullmatch(entry)):
                raise ValueError(f"'{entry}' is not TOPIC=SECONDS, TOPIC={RECEIPT} or {RECEIPT}")
            topic, value = found["topic"] or "", found["value"]
            shift = None if value == RECEIPT else int(Decimal(value) * SECOND)
            self._shifts[topic and f"/{topic.lstrip('/')}"] = shift

    @property
    def topics(self) -> list[str]:
        """The topics that the setting names, each with a leading slash."""
        return [topic for topic in self._shifts if topic]

    def shift_of(self, topic: str) -> Stamp | None:
        """What to add to the topic's stamps, or None if the times of receipt replace them."""
        return self._shifts.get(f"/{topic.lstrip('/')}", self._shifts.get("", 0))

    def correct(self, topic: str, message: Any, received: Stamp) -> None:
        """Changes the message's stamp in place. A stamp of zero is unset, and is not shifted."""
        stamp, shift = message.header.stamp, self.shift_of(topic)
        if shift is None or (shift and (stamp.sec or stamp.nanosec)):
            time = received if shift is None else stamp.sec * SECOND + stamp.nanosec + shift
            stamp.sec, stamp.nanosec = divmod(min(max(time, _MIN_STAMP), _MAX_STAMP), SECOND)
