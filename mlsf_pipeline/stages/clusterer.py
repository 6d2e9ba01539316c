"""Turns a scan into boxes."""

from mlsf_core.types import Objects
from mlsf_perception.lidar.clusterer import Clusterer
from mlsf_pipeline.stage import Inputs, Outputs, Stage


class ClustererStage(Stage[Clusterer]):
    sections, lane = ("clusterer",), "lidar"

    def build(self) -> Clusterer:
        return Clusterer(self.rig, self.config.clusterer)

    def step(self, inputs: Inputs) -> Outputs:
        stamp, scan = inputs.frame.stamp, inputs.scan(self.rig)
        return {"clusters": Objects(stamp) if scan is None else self.algorithm(stamp, scan)}
