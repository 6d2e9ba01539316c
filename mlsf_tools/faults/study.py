"""Runs a recording once for each fault, choice of cameras and method, all in step."""

from collections.abc import Iterable, Mapping, Sequence
from copy import deepcopy
from dataclasses import dataclass, field, replace
from typing import NamedTuple

from calibration.rig import Rig
from mlsf_core.errors import InputError
from mlsf_core.topology import Topology
from mlsf_core.types import CameraHealth, Frame
from mlsf_pipeline.config import Config
from mlsf_tools.faults.injection import Fault, Injection, Injector
from mlsf_tools.faults.methods import FDA, make_method
from mlsf_tools.faults.scoring import Labels, Score, score
from mlsf_tools.faults.sharing import SharedSensing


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
