"""A video frame: the main camera's view beside the view from above, and the others below."""

from collections.abc import Sequence

import cv2
import numpy as np

from calibration.rig import Rig
from mlsf_core.health import SensorHealth, describe_sensor
from mlsf_core.types import Alert, Array, CameraHealth, Frame, Objects
from mlsf_tools.drawing import style
from mlsf_tools.drawing._camera_tiles import draw_camera_tiles
from mlsf_tools.drawing.birds_eye import draw_birds_eye
from mlsf_tools.drawing.camera_view import draw_camera_view

_HEIGHT = 400


def draw_dashboard(
    rig: Rig,
    frame: Frame,
    tracks: Objects,
    alert: Alert,
    health: Sequence[CameraHealth],
    sensors: SensorHealth | None = None,
) -> Array:
    above = draw_birds_eye(rig, frame.scan, tracks, alert, _HEIGHT)
    if sensors:
        states = sensors.sensors.values()
        style.draw_lines(
            above, [(describe_sensor(s), style.STATUS_COLOURS[s.status]) for s in states]
        )
    if not rig.cameras:
        style.draw_lines(above, [(str(alert), style.LEVEL_COLOURS[alert.level])], 0)
        return above
    image = frame.images.get(rig.main_camera.name)
    view = draw_camera_view(rig, image.pixels if image else None, tracks, alert, health[:1])
    width = 2 * round(view.shape[1] * _HEIGHT / view.shape[0] / 2)  # H.264 needs even sides
    top = np.hstack([cv2.resize(view, (width, _HEIGHT)), above])
    if len(rig.cameras) == 1:
        return top
    return np.vstack([top, draw_camera_tiles(rig, frame, tracks, alert, health, top.shape[1])])
