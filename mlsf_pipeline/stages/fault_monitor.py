"""Judges the cameras, and merges their boxes."""

from fault_monitor.camera.monitor import FaultMonitor
from mlsf_pipeline.stage import Inputs, Outputs, Stage


class FaultMonitorStage(Stage[FaultMonitor]):
    sections = ("fault_monitor",)

    def build(self) -> FaultMonitor:
        return FaultMonitor(self.rig, self.config.fault_monitor)

    def step(self, inputs: Inputs) -> Outputs:
        given = (inputs.get(f"{name}/detections") for name in self.rig.camera_names)
        by_camera = {each.camera: each for each in given if each}
        resting = inputs.get("resting_cameras") or ()
        result = self.algorithm.update(inputs.frame.stamp, by_camera, inputs.feedback, resting)
        outputs: Outputs = {"detections": result.boxes, "camera_health": result.health}
        if self.is_surround:
            outputs["sector_detections"] = result.sectors
        return outputs
