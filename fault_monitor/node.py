"""The fault monitor as a node."""

from diagnostic_msgs.msg import DiagnosticStatus

from calibration.rig import Rig
from fault_monitor.monitor import FaultMonitor, MonitorSettings
from mlsf_core.ros.conversions import detections_message, health_message
from mlsf_core.ros.frames import Inputs
from mlsf_core.ros.stage import Stage
from mlsf_core.ros.status import diagnostic
from mlsf_core.types import CameraHealth, CameraStatus, Stamp

_LEVELS = {
    CameraStatus.OK: DiagnosticStatus.OK,
    CameraStatus.DEGRADED: DiagnosticStatus.WARN,
    CameraStatus.FAILED: DiagnosticStatus.ERROR,
}


def fault_monitor(stage: Stage, rig: Rig, fault_monitor: MonitorSettings) -> None:
    node, monitor = stage.node, FaultMonitor(rig, fault_monitor)
    boxes_output, health_output = node.output("detections"), node.output("camera_health")

    def on_frame(stamp: Stamp, inputs: Inputs) -> None:
        seen = {inputs[t].camera: inputs[t] for t in stage.wiring.reads if t in inputs}
        boxes, health = monitor.update(stamp, seen, inputs.get(stage.wiring.feedback))
        boxes_output.publish(detections_message(boxes))
        health_output.publish(health_message(health, stamp))
        node.more_diagnostics = [_diagnostic(node.get_namespace(), camera) for camera in health]

    stage.on_frame(on_frame)


def _diagnostic(namespace: str, health: CameraHealth) -> DiagnosticStatus:
    name = f"{namespace.rstrip('/')}/{health.camera}"
    summary = health.cause or health.status.name
    regions = [[round(edge) for edge in box] for box in health.bad_regions]
    values = {"confidence": round(health.confidence, 4), "bad regions": regions}
    return diagnostic(name, _LEVELS[health.status], summary, values)
