"""The monitors of the cameras and of the other sensors, as nodes."""

from diagnostic_msgs.msg import DiagnosticStatus

from calibration.rig import Rig
from fault_monitor.monitor import FaultMonitor, MonitorSettings
from fault_monitor.sensor_monitor import SensorMonitor, SensorMonitorSettings
from mlsf_core.health import Changes, describe_sensor
from mlsf_core.ros._health_codec import sensor_health_message
from mlsf_core.ros.conversions import detections_message, health_message
from mlsf_core.ros.frames import FrameInputs, Inputs
from mlsf_core.ros.stage import Stage
from mlsf_core.ros.status import diagnostic
from mlsf_core.ros.topics import EGO, SENSOR_HEALTH
from mlsf_core.types import CameraHealth, CameraStatus, EgoMotion, Stamp
from mlsf_perception.lidar.settings import ClustererSettings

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


def sensor_monitor(
    stage: Stage, rig: Rig, sensor_monitor: SensorMonitorSettings, clusterer: ClustererSettings
) -> None:
    node, reads = stage.node, stage.wiring.reads
    monitor = SensorMonitor(rig, sensor_monitor, clusterer.max_range, "points" in reads)
    output, namespace = node.output(SENSOR_HEALTH), node.get_namespace().rstrip("/")
    changes = Changes()

    def on_frame(stamp: Stamp, inputs: Inputs) -> None:
        scan = rig.mount.scan_in(inputs["points"]) if "points" in inputs else None
        health = monitor.update(stamp, scan, inputs.get(EGO, EgoMotion()))
        output.publish(sensor_health_message(health))
        node.more_diagnostics = [
            diagnostic(f"{namespace}/{name}", _LEVELS[each.status], describe_sensor(each), {})
            for name, each in health.sensors.items()
        ]
        for sensor in changes.of(health):
            node.get_logger().info(describe_sensor(sensor))

    FrameInputs(node, reads, stage.sync, on_frame, spare=stage.wiring.spare)


def _diagnostic(namespace: str, health: CameraHealth) -> DiagnosticStatus:
    name = f"{namespace.rstrip('/')}/{health.camera}"
    summary = health.cause or health.status.name
    regions = [[round(edge) for edge in box] for box in health.bad_regions]
    values = {"confidence": round(health.confidence, 4), "bad regions": regions}
    return diagnostic(name, _LEVELS[health.status], summary, values)
