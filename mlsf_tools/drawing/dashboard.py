"""A video frame: the camera's view beside the view from above."""

from collections.abc import Sequence
from textwrap import wrap

import cv2
import numpy as np

from calibration.rig import Rig
from mlsf_core.health import SensorHealth, describe_sensor
from mlsf_core.types import Alert, Array, CameraHealth, Frame, Objects
from mlsf_tools.drawing import style
from mlsf_tools.drawing.birds_eye import draw_birds_eye
from mlsf_tools.drawing.camera_view import draw_camera_view

_HEIGHT = 400
# Of a line of text over the view from above, in pixels and in letters.
_LINE_HEIGHT, _LINE_LENGTH = 18, 50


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
        _draw_sensors(above, sensors)
    if not rig.cameras:
        style.draw_tag(above, str(alert), (0, 0), style.LEVEL_COLOURS[alert.level])
        return above
    image = frame.images.get(rig.main_camera.name)
    view = draw_camera_view(rig, image.pixels if image else None, tracks, alert, health)
    width = 2 * round(view.shape[1] * _HEIGHT / view.shape[0] / 2)  # H.264 needs even sides
    return np.hstack([cv2.resize(view, (width, _HEIGHT)), above])


def _draw_sensors(image: Array, sensors: SensorHealth) -> None:
    lines = [
        (line, style.STATUS_COLOURS[health.status])
        for health in sensors.sensors.values()
        for line in wrap(describe_sensor(health), _LINE_LENGTH)
    ]
    for row, (line, colour) in enumerate(reversed(lines)):
        style.draw_tag(image, line, (0, _HEIGHT - _LINE_HEIGHT * row), colour)
