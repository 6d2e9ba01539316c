"""Turns a scan into boxes."""

from mlsf_core.types import Objects
from mlsf_perception.lidar.clusterer import Clusterer
from mlsf_pipeline._interest import Interest
from mlsf_pipeline.stage import Inputs, Outputs, Stage


class ClustererStage(Stage[Clusterer]):
    sections, lane = ("clusterer",), "lidar"
    _own: Clusterer | None = None

    def build(self) -> Clusterer:
        settings = self.config.clusterer
        self._interest = Interest(self.rig, settings) if settings.region == "path" else None
        self._own = Clusterer(self.rig, settings)
        return self._own

    def step(self, inputs: Inputs) -> Outputs:
        stamp, scan = inputs.frame.stamp, inputs.scan(self.rig)
        if scan is None:
            return {"clusters": Objects(stamp)}
        # A clusterer that was passed in gets the whole scan: it may judge the LiDAR by its size.
        if self.algorithm is not self._own or self._interest is None:
            return {"clusters": self.algorithm(stamp, scan)}
        region = self._interest.region(inputs.health, inputs.is_checked)
        return {"clusters": self.algorithm(stamp, scan, region)}
