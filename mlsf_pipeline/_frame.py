"""One frame on its way through the stages."""

from collections.abc import Callable, Collection
from dataclasses import dataclass, field
from threading import Lock
from typing import Any

from calibration.rig import Rig
from mlsf_core.types import EgoMotion, Scan, Stamp


@dataclass
class Passage:
    stamp: Stamp
    values: dict[str, Any] = field(default_factory=dict)
    """By topic, in the vehicle's axes. None stands for what came and was unusable."""
    unread: dict[str, Callable[[], Any]] = field(default_factory=dict)
    """Messages that the first stage to need them decodes, on its own thread."""
    age: Callable[[], float] = float
    """The time since it was sensed, s."""
    _levelled: Scan | None = None
    _deskewed: Scan | None = None
    _lock: Lock = field(default_factory=Lock)

    def has_any(self, topics: Collection[str]) -> bool:
        return any(topic in self.values or topic in self.unread for topic in topics)

    def get(self, topic: str) -> Any:
        if read := self.unread.get(topic):
            return read()
        return self.values.get(topic)

    def scan(self, rig: Rig, ego: EgoMotion | None = None) -> Scan | None:
        """In the vehicle's axes, and de-skewed if `ego` is given. Stages share it, unchanged."""
        with self._lock:
            if (delivered := self.get("points")) is None:
                return None
            if self._levelled is None:
                self._levelled = rig.mount.scan_in(delivered)
            if ego is not None and self._deskewed is None:
                self._deskewed = rig.deskew(self._levelled, delivered, ego)
            return self._levelled if ego is None else self._deskewed
