"""The stage that draws the scan as a depth map for each lead camera's network."""

import numpy as np

from mlsf_perception.detection.camera_choice import LeadMapper
from mlsf_perception.detection.model import read_spec
from mlsf_pipeline.stage import Inputs, Outputs
from mlsf_pipeline.stages.camera import CameraStage

_NO_POINTS = np.zeros((0, 4), np.float32)


class DepthMapStage(CameraStage[LeadMapper | None]):
    def build(self) -> LeadMapper | None:
        """None if the detector runs in this process, since its depth mappers are then shared."""
        if "detector" in self.context.algorithms:
            return None
        settings = self.config.detector
        return LeadMapper(self.rig, read_spec(settings.model_path, settings.labels))

    def step(self, inputs: Inputs) -> Outputs:
        mapper = self.algorithm or self.context.algorithms["detector"]
        camera = self.choose_lead(mapper, inputs)
        # The network takes a lack of returns as evidence against a box, so an incomplete scan is
        # left out. An empty map is still sent: the network treats it as no map, and the detector
        # does not have to wait for a time-out.
        scan = inputs.scan(self.rig) if inputs.health.scan_is_complete else None
        points = _NO_POINTS if scan is None else scan
        outputs: Outputs = {"depth_map": {camera: mapper.depth_mapper(points)}}
        if self.is_surround:
            outputs["sector_depth_maps"] = mapper.sector_maps(points)
        return outputs
