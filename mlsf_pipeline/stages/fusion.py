"""OCSF: joins the camera's boxes with the LiDAR's."""

from mlsf_perception.fusion.central import CentralFusion
from mlsf_pipeline.stage import Inputs, Outputs, Stage


class FusionStage(Stage[CentralFusion]):
    sections = ("fusion",)

    def build(self) -> CentralFusion:
        return CentralFusion(self.rig, self.config.fusion)

    def step(self, inputs: Inputs) -> Outputs:
        health, seen = inputs.health, (inputs.get("detections"), inputs.sensed("clusters"))
        return {"objects": self.algorithm(health.stamp, *seen, health.scan_is_complete)}
