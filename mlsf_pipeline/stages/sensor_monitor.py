"""Judges the scan, the ego motion and the stamp, before any other stage uses them."""

from calibration.rig import MAIN_LIDAR
from fault_monitor.lidar.several_lidars import MultiLidarMonitor
from fault_monitor.sensor_monitor import SensorMonitor
from mlsf_core.topology import SENSOR_HEALTH
from mlsf_pipeline.stage import Inputs, Outputs, Stage


class SensorMonitorStage(Stage[SensorMonitor | MultiLidarMonitor]):
    sections, lane = ("sensor_monitor", "clusterer"), "lidar"

    def build(self) -> SensorMonitor | MultiLidarMonitor:
        settings, max_range = self.config.sensor_monitor, self.config.clusterer.max_range
        has_lidar = "points" in self.wiring.reads
        if has_lidar and self.rig.more_lidars:
            return MultiLidarMonitor(self.rig, settings, max_range)
        return SensorMonitor(self.rig, settings, max_range, has_lidar)

    def step(self, inputs: Inputs) -> Outputs:
        stamp, reported = inputs.frame.stamp, inputs.health.ego.motion
        monitor, scans = self.algorithm, inputs.frame.scans(self.rig)
        if isinstance(monitor, MultiLidarMonitor):
            return {SENSOR_HEALTH: monitor.update(stamp, scans, reported)}
        return {SENSOR_HEALTH: monitor.update(stamp, scans.get(MAIN_LIDAR), reported)}
