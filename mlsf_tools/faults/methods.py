"""The ways of merging cameras that a study compares."""

from copy import deepcopy
from typing import Protocol

from calibration.rig import Rig
from fault_monitor.monitor import FaultMonitor
from mlsf_core.topology import Topology
from mlsf_core.types import CameraHealth, Detections, Frame
from mlsf_pipeline.config import Config
from mlsf_pipeline.pipeline import Pipeline
from mlsf_tools.faults.sharing import SharedSensing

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
    changes = {**_EQUAL_PEERS, "fault_monitor.confidence": "paper" if name == PAPER else "fixed"}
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
