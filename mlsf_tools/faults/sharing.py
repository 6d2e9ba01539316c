"""A detector and a clusterer that many pipelines share, so that each input is worked on once."""

from copy import copy
from typing import Any

from calibration.camera import Camera
from calibration.rig import Rig
from mlsf_core.types import Array, Detections, Objects, Scan, Stamp
from mlsf_perception.detection.detector import Detector
from mlsf_perception.lidar.clusterer import Clusterer
from mlsf_pipeline.config import Config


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
