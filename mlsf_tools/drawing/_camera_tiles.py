"""The cameras other than the main one, as a grid of small pictures."""

from collections.abc import Sequence
from math import atan2, ceil, sqrt

import cv2
import numpy as np

from calibration.camera import Camera
from calibration.rig import Rig
from mlsf_core.geometry import corners
from mlsf_core.types import Alert, Array, Box, CameraHealth, Frame, Object3D, Objects
from mlsf_tools.drawing import style
from mlsf_tools.drawing.camera_view import _draw_bad_regions, _draw_object, _zoomed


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
