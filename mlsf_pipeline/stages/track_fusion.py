"""ODSF: joins the cameras' tracks with the LiDAR's."""

from dataclasses import replace

from mlsf_perception.fusion.decentral import TrackFusion
from mlsf_pipeline.stage import Inputs, Outputs, Stage


class TrackFusionStage(Stage[TrackFusion]):
    sections = ("fusion", "tracker")

    def build(self) -> TrackFusion:
        return TrackFusion(self.rig, self.config.fusion, self.config.tracker)

    def step(self, inputs: Inputs) -> Outputs:
        health, seen = inputs.health, (inputs.get("image_tracks"), inputs.sensed("lidar_tracks"))
        frame = health.time, *seen, health.ego.motion, health.scan_is_complete
        fused = self.algorithm.update(*frame, inputs.get("sector_tracks"))
        return {"tracks": replace(fused, stamp=health.stamp)}
