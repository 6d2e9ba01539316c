"""A video frame: the main camera's view beside the view from above, and the others below."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from math import atan2, ceil, sqrt

import cv2
import numpy as np

from calibration.camera import Camera
from calibration.rig import Rig
from mlsf_core.errors import InputError
from mlsf_core.geometry import corners
from mlsf_core.health import SensorHealth, describe_sensor
from mlsf_core.types import Alert, Array, Box, CameraHealth, Frame, Object3D, Objects
from mlsf_pipeline.pipeline import Result
from mlsf_pipeline.views import style
from mlsf_pipeline.views.birds_eye import draw_birds_eye
from mlsf_pipeline.views.camera_view import (
    _draw_bad_regions,
    _draw_object,
    _zoomed,
    draw_camera_view,
)


def draw_camera_tiles(
    rig: Rig,
    frame: Frame,
    tracks: Objects,
    alert: Alert,
    health: Sequence[CameraHealth],
    width: int,
) -> Array:
    """In reading order, the cameras go from the vehicle's left to its right."""
    cameras = sorted(rig.cameras[1:], key=_clockwise)
    columns = max(ceil(sqrt(len(cameras))), min(len(cameras), 3))
    across = width // columns
    # Even, as H.264 needs, and no taller than wide.
    down = 2 * ceil(across * min(max(c.height / c.width for c in cameras), 1) / 2)
    grid = np.zeros((ceil(len(cameras) / columns) * down, width, 3), np.uint8)
    states = {state.camera: state for state in health}
    notable = [item for item in tracks.items if style.is_notable(item, alert)]
    for number, camera in enumerate(cameras):
        zoom = min(across / camera.width, down / camera.height)
        size = (max(int(zoom * camera.width), 1), max(int(zoom * camera.height), 1))
        tile = np.zeros((*size[::-1], 3), np.uint8)
        if image := frame.images.get(camera.name):
            tile = cv2.resize(image.pixels, size, interpolation=cv2.INTER_AREA)
        if state := states.get(camera.name):
            _draw_bad_regions(tile, state, zoom)
            style.draw_lines(tile, [(style.health_text(state), style.STATUS_COLOURS[state.status])])
        for item in notable:
            if box := _box(item, camera):
                _draw_object(tile, item, _zoomed(box, zoom), alert)
        row, column = divmod(number, columns)
        grid[row * down :, column * across :][: size[1], : size[0]] = tile
    return grid


def _clockwise(camera: Camera) -> int:
    """From the rear, in steps of 10 degrees, so that a stereo pair keeps the rig's order."""
    x, y, _ = camera.from_lidar[2, :3].tolist()
    return (round(-np.degrees(atan2(y, x)) / 10) + 17) % 36


def _box(item: Object3D, camera: Camera) -> Box | None:
    if item.seen_in and item.seen_in.camera == camera.name:
        return item.seen_in.box
    return camera.project_box(corners(item))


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
