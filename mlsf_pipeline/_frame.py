"""One frame on its way through the stages."""

from collections.abc import Callable, Collection
from dataclasses import dataclass, field
from threading import Lock
from typing import Any

from calibration.further_lidar import MAIN, merged, synchronised
from calibration.rig import Rig
from mlsf_core.health import SensorHealth, Status
from mlsf_core.types import SECOND, Scan, Stamp


@dataclass
class Passage:
    stamp: Stamp
    values: dict[str, Any] = field(default_factory=dict)
    """By topic, in the vehicle's axes. None stands for what came and was unusable."""
    unread: dict[str, Callable[[], Any]] = field(default_factory=dict)
    """Messages that the first stage to need them decodes, on its own thread."""
    age: Callable[[], float] = float
    """The time since it was sensed, s."""
    stamps: dict[str, Stamp] = field(default_factory=dict)
    """By topic, where one differs from the frame's."""
    _levelled: dict[str, Scan] | None = None
    _merged: Scan | None = None
    _lock: Lock = field(default_factory=Lock)

    def has_any(self, topics: Collection[str]) -> bool:
        return any(topic in self.values or topic in self.unread for topic in topics)

    def get(self, topic: str) -> Any:
        if read := self.unread.get(topic):
            return read()
        return self.values.get(topic)

    def scans(self, rig: Rig) -> dict[str, Scan]:
        """By LiDAR, from the main one's origin in the vehicle's axes. Stages share them."""
        with self._lock:
            if self._levelled is None:
                moves = {MAIN: rig.mount.scan_in, **{e.name: e.place for e in rig.more_lidars}}
                came = {name: self.get(topic) for name, topic in rig.lidar_topics.items()}
                self._levelled = {n: moves[n](scan) for n, scan in came.items() if scan is not None}
            return self._levelled

    def scan(self, rig: Rig, health: SensorHealth) -> Scan | None:
        """Those of the LiDARs that have not failed, merged as if taken at the frame's stamp."""
        failed = {each.name for each in health.lidars if each.status is Status.FAILED}
        usable = {name: scan for name, scan in self.scans(rig).items() if name not in failed}
        with self._lock:
            if self._merged is None:
                self._merged = merged([self._at_stamp(rig, health, *e) for e in usable.items()])
            return self._merged

    def _at_stamp(self, rig: Rig, health: SensorHealth, lidar: str, scan: Scan) -> Scan:
        topic, ego = rig.lidar_topics[lidar], health.ego.motion
        if lidar == MAIN:
            return rig.deskew(scan, self.get(topic), ego)
        return synchronised(scan, ego, (self.stamps.get(topic, self.stamp) - self.stamp) / SECOND)
