"""A video frame: the main camera's view beside the view from above, and the others below."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace

import numpy as np

from calibration.rig import Rig
from mlsf_core.errors import InputError
from mlsf_core.health import SensorHealth, describe_sensor
from mlsf_core.types import Alert, Array, CameraHealth, Frame, Objects
from mlsf_pipeline.pipeline import Result
from mlsf_tools.drawing import style
from mlsf_tools.drawing._camera_tiles import draw_camera_tiles
from mlsf_tools.drawing.birds_eye import draw_birds_eye
from mlsf_tools.drawing.camera_view import draw_camera_view

# The main camera's view fits into this, unless it would be lower than the last.
_WIDTH, _HEIGHT, _LOWEST = 1600, 720, 400


def draw_result(rig: Rig, frame: Frame, result: Result) -> Array:
    """`frame` is as it was delivered."""
    judged = result.tracks, result.alert, result.cameras, result.sensors
    return draw_dashboard(rig, prepared(rig, frame), *judged)


def prepared(rig: Rig, frame: Frame) -> Frame:
    """As `Rig.prepare`, but without an image that is unusable. The detector names that."""
    images = {}
    for name, image in frame.images.items():
        with suppress(InputError):
            images[name] = replace(image, pixels=rig.camera(name).rectify(image.pixels))
    return replace(rig.prepare(replace(frame, images={})), images=images)


def draw_dashboard(
    rig: Rig,
    frame: Frame,
    tracks: Objects,
    alert: Alert,
    health: Sequence[CameraHealth],
    sensors: SensorHealth | None = None,
) -> Array:
    aspect = rig.main_camera.width / rig.main_camera.height if rig.cameras else 1.0
    height = 2 * round(min(max(_WIDTH / aspect, _LOWEST), _HEIGHT) / 2)  # H.264 needs even sides
    above = draw_birds_eye(rig, frame.scan, tracks, alert, height)
    text_size = 0.45 * style.magnification(above)
    states = sensors.sensors.values() if sensors else ()
    lines = [(describe_sensor(state), style.STATUS_COLOURS[state.status]) for state in states]
    style.draw_lines(above, lines, size=text_size)
    if not rig.cameras:
        style.draw_lines(above, [(str(alert), style.LEVEL_COLOURS[alert.level])], 0, text_size)
        return above
    image, size = frame.images.get(rig.main_camera.name), (2 * round(height * aspect / 2), height)
    view = draw_camera_view(rig, image.pixels if image else None, tracks, alert, health[:1], size)
    top = np.hstack([view, above])
    if len(rig.cameras) == 1:
        return top
    return np.vstack([top, draw_camera_tiles(rig, frame, tracks, alert, health, top.shape[1])])
