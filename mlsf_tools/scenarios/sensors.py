"""The simulated sensors and the costly stages behind them, shared by several pipelines."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any, Protocol

import numpy as np

from calibration.rig import Rig
from mlsf_core.types import Array, Detections, Frame, Image, Objects, Scan, Stamp
from mlsf_perception.detection.detector import Detector
from mlsf_perception.lidar.clusterer import Clusterer
from mlsf_pipeline.config import Config
from mlsf_tools.simulator.camera import SimulatedCamera
from mlsf_tools.simulator.lidar import SimulatedLidar
from mlsf_tools.simulator.world import Scene


class Sensors(Protocol):
    """Stands in for a pipeline's detector (by being called) and clusterer."""

    def sense(self, blank: Frame, scene: Scene, rng: np.random.Generator) -> Frame:
        """Fills in the frame. Until the next call, the other methods are asked about this one."""

    def depth_mapper(self, scan: Scan) -> Array | None: ...

    def __call__(
        self, stamp: Stamp, images: Mapping[str, Array], depth_map: Array | None
    ) -> dict[str, Detections]: ...

    def cluster(self, stamp: Stamp, scan: Scan) -> Objects: ...


class RayCastSensors:
    """The real detector and clusterer keep no state, so each runs once for all who ask."""

    def __init__(self, rig: Rig, config: Config) -> None:
        self.lidar = SimulatedLidar(rig.lidar.height)
        self._cameras = {c.name: SimulatedCamera(c, rig.lidar.height) for c in rig.cameras}
        self._detector = Detector(rig, config.detector)
        self._clusterer = Clusterer(rig, config.clusterer)
        self._answers: dict[object, Any] = {}

    def sense(self, blank: Frame, scene: Scene, rng: np.random.Generator) -> Frame:
        self._answers.clear()
        images = {name: Image(blank.stamp, view(scene)) for name, view in self._cameras.items()}
        return replace(blank, scan=self.lidar(scene, rng), images=images)

    def depth_mapper(self, scan: Scan) -> Array | None:
        return self._once(("depth map", len(scan)), lambda: self._detector.depth_mapper(scan))

    def __call__(
        self, stamp: Stamp, images: Mapping[str, Array], depth_map: Array | None
    ) -> dict[str, Detections]:
        question = "boxes", id(depth_map)
        return self._once(question, lambda: self._detector(stamp, images, depth_map))

    def cluster(self, stamp: Stamp, scan: Scan) -> Objects:
        return self._once("clusters", lambda: self._clusterer(stamp, scan))

    def _once(self, question: object, answer: Callable[[], Any]) -> Any:
        if question not in self._answers:
            self._answers[question] = answer()
        return self._answers[question]
