"""The stage that turns a scan into 3D boxes."""

from mlsf_core.types import Objects
from mlsf_perception.lidar.clusterer import Clusterer
from mlsf_pipeline.stage import Inputs, Outputs, Stage
from mlsf_pipeline.stages.region_of_interest import RegionOfInterest


class ClustererStage(Stage[Clusterer]):
    sections, lane = ("clusterer",), "lidar"
    _built_in: Clusterer | None = None

    def build(self) -> Clusterer:
        settings = self.config.clusterer
        follows_path = settings.region == "path"
        self._region_of_interest = RegionOfInterest(self.rig, settings) if follows_path else None
        self._built_in = Clusterer(self.rig, settings)
        return self._built_in

    def step(self, inputs: Inputs) -> Outputs:
        stamp, scan = inputs.frame.stamp, inputs.scan(self.rig)
        if scan is None:
            return {"clusters": Objects(stamp)}
        # A user's own clusterer gets the whole scan: it takes no region, and may infer the LiDAR's
        # resolution from the number of points.
        if self.algorithm is not self._built_in or self._region_of_interest is None:
            return {"clusters": self.algorithm(stamp, scan)}
        region = self._region_of_interest.region(inputs.health, inputs.is_checked)
        return {"clusters": self.algorithm(stamp, scan, region)}
