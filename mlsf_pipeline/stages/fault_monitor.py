"""Judges the cameras, and merges their boxes."""

from fault_monitor.monitor import FaultMonitor
from mlsf_pipeline.stage import Inputs, Outputs, Stage


class FaultMonitorStage(Stage[FaultMonitor]):
    sections = ("fault_monitor",)

    def build(self) -> FaultMonitor:
        return FaultMonitor(self.rig, self.config.fault_monitor)

    def step(self, inputs: Inputs) -> Outputs:
        seen = {each.camera: each for each in map(inputs.get, self.wiring.reads) if each}
        boxes, health = self.algorithm.update(inputs.frame.stamp, seen, inputs.feedback)
        return {"detections": boxes, "camera_health": health}
