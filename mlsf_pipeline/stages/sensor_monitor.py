"""Judges the scan, the ego motion and the stamp, before any other stage uses them."""

from fault_monitor.sensor_monitor import SensorMonitor
from mlsf_core.topology import SENSOR_HEALTH
from mlsf_pipeline.stage import Inputs, Outputs, Stage


class SensorMonitorStage(Stage[SensorMonitor]):
    sections, lane = ("sensor_monitor", "clusterer"), "lidar"

    def build(self) -> SensorMonitor:
        config, has_lidar = self.config, "points" in self.wiring.reads
        return SensorMonitor(self.rig, config.sensor_monitor, config.clusterer.max_range, has_lidar)

    def step(self, inputs: Inputs) -> Outputs:
        frame, reported = inputs.frame, inputs.health.ego.motion
        return {SENSOR_HEALTH: self.algorithm.update(frame.stamp, frame.scan(self.rig), reported)}
