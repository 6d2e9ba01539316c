"""The brake assist as a node, with a watchdog on its input."""

from math import inf
from time import monotonic

from calibration.rig import Rig
from eba_node.brake_assist import BrakeAssist, BrakeSettings
from eba_node.heartbeat import HeartbeatSettings
from mlsf_core.ros.conversions import alert_message
from mlsf_core.ros.frames import Inputs
from mlsf_core.ros.stage import Stage
from mlsf_core.types import Alert, Level, Objects, Stamp

_WATCHDOG_PERIOD = 0.05


class AlertNode:
    def __init__(
        self, stage: Stage, rig: Rig, eba: BrakeSettings, heartbeat: HeartbeatSettings
    ) -> None:
        self._assist = BrakeAssist(rig.vehicle, rig.lidar, eba)
        self._rig, self._heartbeat = rig, heartbeat
        self._logger = stage.node.get_logger()
        self._output = stage.node.output("alert")
        self._heard = -inf
        self._last = Alert(0, Level.UNAVAILABLE, "no input yet")
        stage.on_frame(self._judge)
        stage.node.every(_WATCHDOG_PERIOD, self._watch)

    def _judge(self, stamp: Stamp, inputs: Inputs) -> None:
        self._heard = monotonic()
        self._publish(self._assist.judge(inputs.get("tracks", Objects(stamp))))

    def _watch(self) -> None:
        if self._heard == -inf:
            self._publish(self._last)
        elif monotonic() - self._heard > self._heartbeat.stale_after:
            self._publish(Alert(self._last.stamp, Level.UNAVAILABLE, "the tracks have stopped"))

    def _publish(self, alert: Alert) -> None:
        valid_for = self._heartbeat.stale_after + _WATCHDOG_PERIOD
        turned = self._rig.mount.alert_out(alert)
        self._output.publish(alert_message(turned, self._rig.lidar.frame, valid_for))
        if alert.level != self._last.level:
            self._logger.info(str(alert))
        self._last = alert
