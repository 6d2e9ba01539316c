"""Runs a recording once for each fault, choice of cameras and method, all in step."""

from collections.abc import Iterable, Mapping, Sequence
from copy import copy, deepcopy
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple, Protocol

from calibration.camera import Camera
from calibration.rig import Rig
from fault_monitor.camera.monitor import FaultMonitor
from mlsf_core.errors import InputError
from mlsf_core.topology import Topology
from mlsf_core.types import Array, CameraHealth, Detections, Frame, Objects, Scan, Stamp
from mlsf_perception.detection.detector import Detector
from mlsf_perception.lidar.clusterer import Clusterer
from mlsf_pipeline.config import Config
from mlsf_pipeline.pipeline import Pipeline
from mlsf_pipeline.recordings.faults.injection import Fault, Injection, Injector
from mlsf_tools.evaluation.faults.scoring import Labels, Score, score


class SharedSensing(Detector):
    """Its copies remember together, but each has a lead camera of its own.

    Images are told apart by identity, and forgotten at the next frame.
    """

    def __init__(self, rig: Rig, config: Config) -> None:
        super().__init__(rig, config.detector)
        self._clusterer = Clusterer(rig, config.clusterer)
        self._known: dict[tuple[object, ...], Any] = {}

    def __deepcopy__(self, _: object) -> "SharedSensing":
        twin = copy(self)
        twin.lead = copy(self.lead)
        return twin

    def next_frame(self) -> None:
        self._known.clear()

    @property
    def depth_mapper(self) -> Any:
        draw = super().depth_mapper
        return lambda scan: self._once(("depth map", self.lead.camera), draw, scan)

    def look(
        self, stamp: Stamp, camera: Camera, image: Array, depth_map: Array | None
    ) -> Detections:
        key = (stamp, camera.name, id(image), camera.name in self.lead.cameras)
        return self._once(key, super().look, stamp, camera, image, depth_map)

    def cluster(self, stamp: Stamp, scan: Scan) -> Objects:
        return self._once(("clusters",), self._clusterer, stamp, scan)

    def _once(self, key: tuple[object, ...], work: Any, *inputs: object) -> Any:
        if key not in self._known:
            self._known[key] = (work(*inputs), inputs)  # an id is unique only while its image lives
        return self._known[key][0]


FDA, PAPER, CONTROL = "fda", "paper", "control"
_EQUAL_PEERS = {"fault_monitor.checks": False, "fault_monitor.lead_weight": 1.0}

Outcome = tuple[Detections, tuple[CameraHealth, ...]]


class Method(Protocol):
    def __call__(self, frame: Frame) -> Outcome: ...


def make_method(
    name: str, rig: Rig, config: Config, topology: Topology, sensing: SharedSensing
) -> Method:
    if name == FDA:
        return _Loop(rig, config, topology, sensing)
    changes = {
        **_EQUAL_PEERS,
        "fault_monitor.confidence": "paper" if name == PAPER else "fixed",
    }
    kind = _Loop if name == PAPER else _Control
    return kind(rig, config.updated(changes, name), topology, sensing)


class _Loop:
    """The whole pipeline, since its tracks are the reference."""

    def __init__(self, rig: Rig, config: Config, topology: Topology, sensing: SharedSensing):
        own = deepcopy(sensing)
        shared = {"detector": own, "clusterer": own.cluster}
        if config.clusterer.region != "all":  # the shared boxes are of the whole scan
            del shared["clusterer"]
        self._pipeline = Pipeline(rig, config, topology, algorithms=shared)

    def __call__(self, frame: Frame) -> Outcome:
        result = self._pipeline.step(frame)
        return result.boxes or Detections(frame.stamp, "", has_image=False), result.cameras


class _Control:
    """The paper's control: the same networks, fixed and equal weights, and no feedback."""

    def __init__(self, rig: Rig, config: Config, topology: Topology, sensing: SharedSensing):
        self._detector, self._monitor = sensing, FaultMonitor(rig, config.fault_monitor)
        self._uses_scan = "depth_map" in topology.nodes()

    def __call__(self, frame: Frame) -> Outcome:
        scanned = self._uses_scan and frame.scan is not None
        depth_map = self._detector.depth_mapper(frame.scan) if scanned else None
        images = {name: image.pixels for name, image in frame.images.items()}
        return self._monitor.update(frame.stamp, self._detector(frame.stamp, images, depth_map))


class Case(NamedTuple):
    method: str
    fault: Fault | None = None
    cameras: tuple[str, ...] = ()


@dataclass
class Trace:
    """By frame number."""

    scores: dict[int, Score] = field(default_factory=dict)
    health: dict[int, tuple[CameraHealth, ...]] = field(default_factory=dict)


class Study:
    """Until the faults begin, every run is the fault-free one of its method, so it forks there.
    It ends once the faults are over and its cameras are well again."""

    def __init__(
        self, rig: Rig, config: Config, topology: Topology, cases: Sequence[Case], span: range
    ) -> None:
        self.span = span
        self._unforked = list(cases)
        self._sensing = SharedSensing(rig, config)
        self._injectors = {
            fault: Injector(Injection(fault, _struck(cases, fault), span[0], span[-1]))
            for fault in dict.fromkeys(case.fault for case in cases)
            if fault
        }
        self._running = {
            Case(name): make_method(name, rig, config, topology, self._sensing)
            for name in dict.fromkeys([FDA, *(case.method for case in cases)])
        }
        self.traces = {case: Trace() for case in self._running}

    def run(self, frames: Iterable[Frame], labels: Mapping[int, Labels]) -> None:
        for frame in frames:
            if frame.number in self.span:
                self._fork()
            self._step(frame, labels.get(frame.number))
        if self._unforked and self.traces[Case(FDA)].health:
            raise InputError(
                f"--frames: the source has none from {self.span[0]} to {self.span[-1]}"
            )

    def _fork(self) -> None:
        for case in self._unforked:
            self._running[case] = deepcopy(self._running[Case(case.method)])
            sound = self.traces[Case(case.method)]
            self.traces[case] = Trace(dict(sound.scores), dict(sound.health))
        self._unforked.clear()

    def _step(self, frame: Frame, labels: Labels | None) -> None:
        self._sensing.next_frame()
        spoilt = {fault: inject(frame) for fault, inject in self._injectors.items()}
        for case, method in list(self._running.items()):
            given = _mixed(frame, spoilt[case.fault], case.cameras) if case.fault else frame
            boxes, health = method(given)
            self.traces[case].health[frame.number] = health
            if labels:
                self.traces[case].scores[frame.number] = score(boxes.items, labels)
            well = not any(camera.status for camera in health)
            if frame.number > self.span[-1] and well and case != Case(FDA):
                del self._running[case]


def _struck(cases: Sequence[Case], fault: Fault) -> tuple[str, ...]:
    return tuple({name for case in cases if case.fault == fault for name in case.cameras})


def _mixed(sound: Frame, spoilt: Frame, cameras: Sequence[str]) -> Frame:
    images = {
        name: (spoilt if name in cameras else sound).images.get(name) for name in sound.images
    }
    return replace(sound, images={name: image for name, image in images.items() if image})
