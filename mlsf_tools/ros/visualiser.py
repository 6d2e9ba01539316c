"""Draws the results as markers, on the camera's image and, if asked, into a video."""

from pathlib import Path
from time import monotonic
from typing import Any

from calibration.rig import Rig
from mlsf_core.ros.conversions import image_message, read_health
from mlsf_core.ros.frames import FrameInputs, Inputs
from mlsf_core.ros.node import StageNode
from mlsf_core.ros.topics import SENSOR_HEALTH
from mlsf_core.synchroniser import SyncSettings
from mlsf_core.topology import Side
from mlsf_core.types import SECOND, Alert, CameraHealth, Frame, Image, Level, Objects, Stamp
from mlsf_tools.drawing.camera_view import draw_camera_view
from mlsf_tools.drawing.dashboard import draw_dashboard
from mlsf_tools.drawing.video import Video
from mlsf_tools.graph_options import GraphOptions
from mlsf_tools.ros.markers import draw_markers
from mlsf_tools.ros.transforms import publish_transforms
from mlsf_tools.ros.vision_messages import offer_vision_messages

_WATCHDOG_PERIOD = 0.025
_REDRAW = 0.15
_SILENT = "the alert node is silent"


class Visualiser:
    def __init__(
        self, node: StageNode, rig: Rig, options: GraphOptions, sync: SyncSettings
    ) -> None:
        self._node, self._rig = node, rig
        self._markers, self._annotated = node.output("markers"), node.output("annotated")
        self._video = Video(Path(options.video).expanduser()) if options.video else None
        self._health: tuple[CameraHealth, ...] = ()
        self._alert = Alert(0, Level.UNAVAILABLE, _SILENT)
        self._valid_until = self._drawn = 0.0
        if options.publish_tf:
            publish_transforms(node, rig)
        offer_vision_messages(node, rig)
        topics = ["tracks", "alert", *([SENSOR_HEALTH] if self._video else [])]
        if options.side is Side.ALL:  # else they would have to cross a link
            topics += [f"{name}/image" for name in rig.camera_names[:1]]
            topics += ["points"] if self._video else []
        FrameInputs(node, topics, sync, self._draw_frame, leads=1, wanted=self._is_watched)
        node.listen("alert", self._note_alert)
        node.listen("camera_health", self._note_health)
        node.every(_WATCHDOG_PERIOD, self._watch)

    def close(self) -> None:
        if self._video:
            self._video.close()

    def _is_watched(self) -> bool:
        outputs = (self._markers, self._annotated)
        return bool(self._video) or any(output.get_subscription_count() for output in outputs)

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
            stamp, self._drawn = self._alert.stamp, monotonic()
            self._publish(Frame(0, stamp), Objects(stamp), self._alert)

    def _is_silent(self) -> bool:
        return monotonic() > self._valid_until

    def _draw_frame(self, stamp: Stamp, inputs: Inputs) -> None:
        names = [name for name in self._rig.camera_names if f"{name}/image" in inputs]
        images = {name: Image(stamp, inputs[f"{name}/image"]) for name in names}
        tracks, alert = inputs.get("tracks", Objects(stamp)), inputs.get("alert", self._alert)
        if self._is_silent():
            alert = Alert(stamp, Level.UNAVAILABLE, _SILENT)
        frame = self._rig.prepare(Frame(0, stamp, inputs.get("points"), images, tracks.ego))
        self._drawn = monotonic()
        self._publish(frame, tracks, alert)
        if self._video:
            health = self._health, inputs.get(SENSOR_HEALTH)
            self._video.add(draw_dashboard(self._rig, frame, tracks, alert, *health))

    def _publish(self, frame: Frame, tracks: Objects, alert: Alert) -> None:
        """Draws only what somebody looks at."""
        if self._markers.get_subscription_count():
            self._markers.publish(draw_markers(self._rig, tracks, alert, self._health))
        if self._rig.cameras and self._annotated.get_subscription_count():
            name = self._rig.main_camera.name
            pixels = frame.images[name].pixels if name in frame.images else None
            view = draw_camera_view(self._rig, pixels, tracks, alert, self._health)
            self._annotated.publish(image_message(view, frame.stamp, name))
