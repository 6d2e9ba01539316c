"""The brake assist as a node, with a watchdog on its input."""

from dataclasses import replace
from math import inf
from time import monotonic

from diagnostic_msgs.msg import DiagnosticStatus

from calibration.rig import Rig
from eba_node.brake_assist import BrakeAssist, BrakeSettings
from eba_node.heartbeat import HeartbeatSettings, lifetime
from mlsf_core._frame_clock import FrameClock
from mlsf_core.health import SensorHealth
from mlsf_core.ros.conversions import alert_message
from mlsf_core.ros.frames import Inputs
from mlsf_core.ros.stage import Stage
from mlsf_core.ros.status import diagnostic
from mlsf_core.ros.topics import SENSOR_HEALTH
from mlsf_core.types import SECOND, Alert, Level, Objects, Sensor, Stamp

_WATCHDOG_PERIOD = 0.05


class AlertNode:
    def __init__(
        self, stage: Stage, rig: Rig, eba: BrakeSettings, heartbeat: HeartbeatSettings
    ) -> None:
        self._assist = BrakeAssist(rig.vehicle, rig.lidar, eba)
        self._rig, self._settings, self._heartbeat = rig, eba, heartbeat
        self._node, self._logger = stage.node, stage.node.get_logger()
        self._output = stage.node.output("alert")
        self._clock, self._heard, self._lateness = FrameClock(), -inf, 0.0
        self._was_monitored = self._offset_is_named = False
        self._last = Alert(0, Level.UNAVAILABLE, "no input yet")
        stage.on_checked_frame(self._judge)
        stage.node.every(_WATCHDOG_PERIOD, self._watch)

    def _judge(self, health: SensorHealth, inputs: Inputs) -> None:
        self._heard, age = monotonic(), self._age(health.stamp)
        self._lateness = max(age - self._settings.usual_age, 0.0)
        self._was_monitored |= SENSOR_HEALTH in inputs
        tracks = inputs.get("tracks", Objects(health.stamp))
        alert = self._assist.judge(tracks, health if self._was_monitored else None, age)
        if self._was_monitored and SENSOR_HEALTH not in inputs and Sensor.LIDAR in tracks.sensors:
            alert = replace(alert, reason=f"{alert.reason} (LiDAR and ego motion unchecked)")
        if alert.level is Level.SAFE and self._lateness > self._heartbeat.stale_after:
            alert = Alert(alert.stamp, Level.UNAVAILABLE, f"the data is {age:.1f} s old")
        self._publish(alert)

    def _age(self, stamp: Stamp) -> float:
        """Zero if the stamps are of another clock, which is then named."""
        age = self._clock.age(stamp, self._node.get_clock().now().nanoseconds / SECOND)
        level, text = DiagnosticStatus.OK, f"a frame is {1000 * (age or 0):.0f} ms old at its alert"
        if (offset := self._clock.offset) is not None:
            level, text = DiagnosticStatus.WARN, _describe_offset(offset)
            if not self._offset_is_named:
                self._offset_is_named = True
                self._logger.warning(text)
        name = f"{self._node.get_namespace().rstrip('/')}/clock"
        self._node.more_diagnostics = [diagnostic(name, level, text, {})]
        return age or 0.0

    def _lifetime(self) -> float:
        return lifetime(self._heartbeat, self._assist.period, self._lateness)

    def _watch(self) -> None:
        if self._heard == -inf:
            self._publish(self._last)
        elif monotonic() - self._heard > self._lifetime():
            self._publish(Alert(self._last.stamp, Level.UNAVAILABLE, "the tracks have stopped"))

    def _publish(self, alert: Alert) -> None:
        valid_for = self._lifetime() + _WATCHDOG_PERIOD
        turned = self._rig.mount.alert_out(alert)
        self._output.publish(alert_message(turned, self._rig.lidar.frame, valid_for))
        if alert.level != self._last.level:
            self._logger.info(str(alert))
        self._last = alert


def _describe_offset(offset: float) -> str:
    return (
        f"the stamps are {abs(offset):.1f} s {'behind' if offset > 0 else 'ahead of'} this node's "
        "clock, so delay is not measured; for a recording, set use_sim_time:=true"
    )
