"""Draws a frame's results as markers, on the camera's image and into a video."""

from collections.abc import Callable, Sequence
from contextlib import suppress
from functools import cache
from pathlib import Path
from pkgutil import resolve_name
from typing import Any

from visualization_msgs.msg import MarkerArray

from calibration.camera import Camera
from calibration.rig import Rig
from mlsf_core.errors import InputError
from mlsf_core.health import SensorHealth
from mlsf_core.topology import SENSOR_HEALTH
from mlsf_core.types import Alert, CameraHealth, Frame, Image, Objects, Stamp
from mlsf_pipeline.views.camera_view import draw_camera_view
from mlsf_pipeline.views.dashboard import draw_dashboard
from mlsf_pipeline.views.markers import marker_array, shapes
from mlsf_pipeline.views.video import Video
from mlsf_ros.messages.conversions import header, image_message


def draw_markers(
    rig: Rig,
    tracks: Objects,
    alert: Alert,
    health: Sequence[CameraHealth],
    sensors: SensorHealth | None = None,
) -> MarkerArray:
    drawn = shapes(rig, tracks, alert, health, sensors)
    return marker_array(_make, rig, header(alert.stamp, rig.lidar.frame), drawn)


def _make(type_name: str, **fields: Any) -> Any:
    return _class(type_name)(**fields)


@cache
def _class(type_name: str) -> Any:
    return resolve_name(type_name.replace("/", "."))


class Painter:
    def __init__(self, rig: Rig, markers: Any, annotated: Any, video: str) -> None:
        self._rig, self._markers, self._annotated = rig, markers, annotated
        self._path = Path(video).expanduser()
        self._video = Video(self._path) if video else None

    def paint(self, stamp: Stamp, alert: Alert, get: Callable[[str], Any], film: bool) -> None:
        """Draws only what somebody looks at. `get` gives a topic's value, or None."""
        rig, tracks, health = self._rig, get("tracks") or Objects(stamp), get("camera_health") or ()
        if self._markers.get_subscription_count():
            self._markers.publish(draw_markers(rig, tracks, alert, health, get(SENSOR_HEALTH)))
        annotate = rig.cameras and self._annotated.get_subscription_count()
        video = self._video if film else None
        shown = rig.cameras if video else rig.cameras[:1] if annotate else ()
        images = _images(shown, stamp, get)
        if annotate:
            name = rig.main_camera.name
            pixels = images[name].pixels if name in images else None
            view = draw_camera_view(rig, pixels, tracks, alert, health)
            self._annotated.publish(image_message(view, stamp, name))
        if video:
            scan = None if (points := get("points")) is None else rig.level(points, tracks.ego)
            frame = Frame(0, stamp, scan, images, tracks.ego)
            picture = draw_dashboard(rig, frame, tracks, alert, health, get(SENSOR_HEALTH))
            try:
                video.add(picture)
            except OSError as error:
                self._video = None
                cause = error.strerror or "is the disk full?"
                raise InputError(f"{self._path}: the video ends here ({cause})") from error

    def close(self) -> None:
        if self._video:
            with suppress(OSError):  # the video ends a little early
                self._video.close()


def _images(cameras: Sequence[Camera], stamp: Stamp, get: Callable[[str], Any]) -> dict[str, Image]:
    """Those that are usable. The detector names one that is not."""
    images = {}
    for camera in cameras:
        with suppress(InputError):
            if (pixels := get(f"{camera.name}/image")) is not None:
                images[camera.name] = Image(stamp, camera.rectify(pixels))
    return images
