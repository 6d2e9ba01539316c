"""Judges the cameras, and merges their boxes."""

from fault_monitor.camera.monitor import FaultMonitor
from mlsf_pipeline.stage import Inputs, Outputs, Stage


class FaultMonitorStage(Stage[FaultMonitor]):
    sections = ("fault_monitor",)

    def build(self) -> FaultMonitor:
        return FaultMonitor(self.rig, self.config.fault_monitor)

    def step(self, inputs: Inputs) -> Outputs:
        given = (inputs.get(f"{name}/detections") for name in self.rig.camera_names)
        frame = inputs.frame.stamp, {each.camera: each for each in given if each}, inputs.feedback
        if not self.is_surround:
            boxes, health = self.algorithm.update(*frame)
            return {"detections": boxes, "camera_health": health}
        boxes, health = self.algorithm.update(*frame, inputs.get("resting_cameras") or ())
        sectors = self.algorithm.sectors
        return {"detections": boxes, "camera_health": health, "sector_detections": sectors}
