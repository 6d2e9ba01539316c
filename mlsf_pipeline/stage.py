"""What all stages have in common. Every executor runs them through `Graph`."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Collection
from contextlib import AbstractContextManager, nullcontext
from dataclasses import dataclass, field, replace
from threading import Lock
from typing import Any, ClassVar, Generic, TypeVar

from calibration.further_lidar import MAIN, merged, synchronised
from calibration.rig import Rig
from calibration.sectors import is_surround
from mlsf_core.health import SensorHealth, Status
from mlsf_core.topology import EGO, SENSOR_HEALTH, Wiring
from mlsf_core.types import SECOND, EgoMotion, Objects, Scan, Stamp
from mlsf_pipeline.config import Config


@dataclass
class FrameData:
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


# Under overload the monitor drops other frames than a stage does, so its verdict holds a while.
_HEALTH_HOLDS = SECOND // 2

A = TypeVar("A")
Outputs = dict[str, Any]
"""By topic."""


@dataclass(frozen=True)
class Context:
    """What the stages of one process share."""

    rig: Rig
    report_error: Callable[[str, str], None]
    """Takes a stage's name and what was wrong with its input."""
    meter: Callable[[str], AbstractContextManager[Any]] = nullcontext
    """Entered around each stage, and as `invoke` around each call of a network."""
    is_live: bool = False
    """Whether the stages may use all cores."""
    algorithms: dict[str, Any] = field(default_factory=dict)
    """By stage. One that is there beforehand is used in place of the stage's own."""
    keeps_time: bool = False
    """Whether frames come by the clock, so that a stage may leave out work to keep up."""


@dataclass(frozen=True)
class Inputs:
    """One frame as a stage sees it."""

    frame: FrameData
    health: SensorHealth
    is_checked: bool
    """False while the sensor monitor is silent. `health` then believes everything."""
    feedback: Any
    """What its feedback topic carried for the previous frame, or None."""

    def get(self, topic: str) -> Any:
        """None if it is missing or unusable."""
        return self.frame.get(topic)

    def sensed(self, topic: str) -> Objects | None:
        """None also if its sensor delivered nothing."""
        objects: Objects | None = self.get(topic)
        return objects if objects and objects.sensors else None

    def scan(self, rig: Rig) -> Scan | None:
        """Levelled, de-skewed and merged. A failed LiDAR's is left out, as if it were unplugged."""
        return self.frame.scan(rig, self.health) if self.health.scan_is_usable else None


class Stage(ABC, Generic[A]):
    """An algorithm of type `A`, with its handling of missing and bad input."""

    sections: ClassVar[tuple[str, ...]]
    """Of the config, those that it reads. They are its node's parameters."""
    lane: ClassVar[str] = "tracker"
    """Stages of different lanes overlap in the fused graph."""

    def __init__(self, name: str, wiring: Wiring, config: Config, context: Context) -> None:
        self.name, self.config, self.context, self.rig = name, config, context, context.rig
        self.is_surround = is_surround(self.rig)
        wiring = wiring.for_surround() if self.is_surround else wiring
        self.wiring = self.adapt(wiring.for_cameras(self.rig.camera_names))
        self._health: SensorHealth | None = None

    def adapt(self, wiring: Wiring) -> Wiring:
        """The wiring that it needs on this rig. De-skewing a scan takes the ego motion."""
        if "points" not in wiring.reads:
            return wiring
        reads = (
            *self.rig.lidar_topics.values(),
            *wiring.reads,
            *[EGO] * bool(self.rig.lidar.sweep),
        )
        return wiring.model_copy(update={"reads": tuple(dict.fromkeys(reads))})

    def load(self) -> None:
        if self.name not in self.context.algorithms:
            self.context.algorithms[self.name] = self.build()

    @property
    def algorithm(self) -> A:
        algorithm: A = self.context.algorithms[self.name]
        return algorithm

    @abstractmethod
    def build(self) -> A: ...

    @abstractmethod
    def step(self, inputs: Inputs) -> Outputs: ...

    def health(self, frame: FrameData) -> tuple[SensorHealth, bool]:
        """The frame's, and whether it is the sensor monitor's verdict."""
        if SENSOR_HEALTH in self.wiring.reads:
            self._health = frame.get(SENSOR_HEALTH) or self._health
        last, stamp = self._health, frame.stamp
        if last and abs(stamp - last.stamp) <= _HEALTH_HOLDS:
            return last if last.stamp == stamp else replace(last, stamp=stamp), True
        believed = SensorHealth.unchecked(stamp, frame.get(EGO) or EgoMotion())
        correction = last.clock_correction if last else 0
        return replace(believed, clock_correction=correction) if correction else believed, False
