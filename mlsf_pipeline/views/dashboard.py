"""Composes a video frame: the main camera beside the bird's-eye view, and other cameras below."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace

import numpy as np

from calibration.rig import Rig
from mlsf_core.errors import InputError
from mlsf_core.health import SensorHealth, describe_sensor
from mlsf_core.types import Alert, Array, CameraHealth, Frame, Objects
from mlsf_pipeline.pipeline import Result
from mlsf_pipeline.views import style
from mlsf_pipeline.views.birds_eye import draw_birds_eye
from mlsf_pipeline.views.camera_view import draw_camera_tiles, draw_camera_view

# The main camera's view is scaled to this width, as far as these limits on its height allow, px.
_WIDTH, _MIN_HEIGHT, _MAX_HEIGHT = 1600, 400, 720


def draw_result(rig: Rig, frame: Frame, result: Result) -> Array:
    """Draws the dashboard for a frame as its recording delivered it."""
    findings = result.tracks, result.alert, result.cameras, result.sensors
    return draw_dashboard(rig, prepare_for_drawing(rig, frame), *findings)


def prepare_for_drawing(rig: Rig, frame: Frame) -> Frame:
    """Does what `Rig.prepare` does, but leaves out an unusable image. The detector reports it."""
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
    sensors: SensorHealth | None,
) -> Array:
    """Draws the dashboard for a frame whose scan is levelled and whose images are rectified."""
    aspect = rig.main_camera.width / rig.main_camera.height if rig.cameras else 1.0
    height = 2 * round(
        min(max(_WIDTH / aspect, _MIN_HEIGHT), _MAX_HEIGHT) / 2
    )  # H.264 needs even sides
    birds_eye = draw_birds_eye(rig, frame.scan, tracks, alert, height)
    text_size = 0.45 * style.magnification(birds_eye)
    states = sensors.sensors.values() if sensors else ()
    lines = [(describe_sensor(state), style.STATUS_COLOURS[state.status]) for state in states]
    style.draw_lines(birds_eye, lines, size=text_size)
    if not rig.cameras:
        style.draw_lines(birds_eye, [(str(alert), style.LEVEL_COLOURS[alert.level])], 0, text_size)
        return birds_eye
    image, size = frame.images.get(rig.main_camera.name), (2 * round(height * aspect / 2), height)
    view = draw_camera_view(rig, image.pixels if image else None, tracks, alert, health[:1], size)
    top = np.hstack([view, birds_eye])
    if len(rig.cameras) == 1:
        return top
    return np.vstack([top, draw_camera_tiles(rig, frame, tracks, alert, health, top.shape[1])])
