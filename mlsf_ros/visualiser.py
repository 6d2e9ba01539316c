"""The node that draws the results of separate nodes."""

from time import monotonic
from typing import Any

from calibration.rig import Rig
from mlsf_core.pairing.synchroniser import SyncSettings
from mlsf_core.topology import SENSOR_HEALTH, Side
from mlsf_core.types import SECOND, Alert, CameraHealth, Level, Stamp
from mlsf_ros.frames import FrameInputs, Inputs
from mlsf_ros.graph_options import GraphOptions
from mlsf_ros.messages.conversions import read_health
from mlsf_ros.messages.vision import offer_vision_messages
from mlsf_ros.node import StageNode
from mlsf_ros.view import View

_WATCHDOG_PERIOD = 0.025
_REDRAW = 0.15
_SILENT = "the alert node is silent"


class Visualiser:
    def __init__(
        self, node: StageNode, rig: Rig, options: GraphOptions, sync: SyncSettings
    ) -> None:
        self._node, self._view = node, View(node, rig, options)
        self._health: tuple[CameraHealth, ...] = ()
        self._alert = Alert(0, Level.UNAVAILABLE, _SILENT)
        self._valid_until = self._drawn = 0.0
        offer_vision_messages(node, rig)
        topics = ["tracks", "alert", SENSOR_HEALTH]
        if options.side is Side.ALL:  # else they would have to cross a link
            topics += [f"{name}/image" for name in rig.camera_names[: None if options.video else 1]]
            topics += ["points"] if options.video else []
        FrameInputs(node, topics, sync, self._draw_frame, leads=1, wanted=self._view.is_watched)
        node.listen("alert", self._note_alert)
        node.listen("camera_health", self._note_health)
        node.every(_WATCHDOG_PERIOD, self._watch)

    def close(self) -> None:
        self._view.close()

    def _note_alert(self, message: Any) -> None:
        self._alert = self._node.decode("alert", message)
        self._valid_until = monotonic() + message.valid_for.sec + message.valid_for.nanosec / SECOND

    def _note_health(self, message: Any) -> None:
        self._health = read_health(message)

    def _watch(self) -> None:
        """Without frames nothing else would be drawn, and the last SAFE would stay on screen."""
        if self._is_silent():
            self._node.fetch_waiting()
        if self._is_silent() and self._alert.reason != _SILENT:
            self._alert, self._drawn = Alert(self._alert.stamp, Level.UNAVAILABLE, _SILENT), 0.0
        if self._alert.level is Level.UNAVAILABLE and monotonic() > self._drawn + _REDRAW:
            self._drawn = monotonic()
            self._view.show_alone(self._alert, self._health)

    def _is_silent(self) -> bool:
        return monotonic() > self._valid_until

    def _draw_frame(self, stamp: Stamp, inputs: Inputs) -> None:
        alert = inputs.get("alert", self._alert)
        if self._is_silent():
            alert = Alert(stamp, Level.UNAVAILABLE, _SILENT)
        self._drawn = monotonic()
        self._view.show(stamp, alert, {**inputs, "camera_health": self._health}.get)
