"""ODSF: joins the cameras' tracks with the LiDAR's."""

from dataclasses import replace

from mlsf_perception.fusion.decentral import TrackFusion
from mlsf_pipeline.stage import Inputs, Outputs, Stage


class TrackFusionStage(Stage[TrackFusion]):
    sections = ("fusion", "tracker")

    def build(self) -> TrackFusion:
        return TrackFusion(self.rig, self.config.fusion, self.config.tracker)

    def step(self, inputs: Inputs) -> Outputs:
        health = inputs.health
        fused = self.algorithm.update(
            health.time,
            inputs.get("image_tracks"),
            inputs.get("sector_tracks"),
            inputs.sensed("lidar_tracks"),
            health.scan_is_complete,
            health.ego.motion,
        )
        return {"tracks": replace(fused, stamp=health.stamp)}
