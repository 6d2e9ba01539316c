"""The main camera's image with the tracks, the driving path and the alert on it."""

from collections.abc import Sequence

import cv2
import numpy as np

from calibration.camera import NEAR_PLANE
from calibration.rig import Rig
from mlsf_core.geometry import corners
from mlsf_core.types import Alert, Array, Box, CameraHealth, Object3D, Objects
from mlsf_tools.drawing import style

_PATH_OPACITY, _REGION_OPACITY = 0.3, 0.2


def draw_camera_view(
    rig: Rig, pixels: Array | None, tracks: Objects, alert: Alert, health: Sequence[CameraHealth]
) -> Array:
    camera = rig.main_camera
    size = (camera.width, camera.height)
    image = np.zeros((*size[::-1], 3), np.uint8) if pixels is None else cv2.resize(pixels, size)
    _draw_path(image, rig, alert)
    for state in health[:1]:  # the main camera's
        _draw_bad_regions(image, state)
    for item in sorted(tracks.items, key=lambda item: -item.position[0]):
        if style.is_notable(item, alert) and (box := item.box or camera.project_box(corners(item))):
            _draw_object(image, item, box, alert)
    style.draw_lines(image, [(str(alert), style.LEVEL_COLOURS[alert.level])], 0, 0.9)
    for row, state in enumerate(reversed(health)):
        corner, colour = (0, camera.height - 22 * row), style.STATUS_COLOURS[state.status]
        style.draw_tag(image, style.health_text(state), corner, colour)
    return image


def _draw_object(image: Array, item: Object3D, box: Box, alert: Alert) -> None:
    left, top, right, bottom = (round(edge) for edge in box)
    colour = style.object_colour(item, alert)
    cv2.rectangle(image, (left, top), (right, bottom), colour, 2)
    style.draw_tag(image, f"{item.label} {item.id}", (left - 1, top), colour)


def _draw_bad_regions(image: Array, state: CameraHealth) -> None:
    colour = style.STATUS_COLOURS[state.status]
    for box in state.bad_regions:
        left, top, right, bottom = (round(edge) for edge in box)
        region = image[top:bottom, left:right]
        region[:] = region * (1 - _REGION_OPACITY) + np.multiply(colour, _REGION_OPACITY)


def _draw_path(image: Array, rig: Rig, alert: Alert) -> None:
    road = np.array([(x, y, -rig.lidar.height) for x, y in alert.path]).reshape(-1, 3)
    pixels, depths = rig.main_camera.project(road)
    if len(outline := pixels[depths > NEAR_PLANE]) >= 3:
        filled = image.copy()
        colour = style.LEVEL_COLOURS[alert.level]
        cv2.fillPoly(filled, [np.rint(outline).astype(np.int32)], colour, cv2.LINE_AA)
        cv2.addWeighted(filled, _PATH_OPACITY, image, 1 - _PATH_OPACITY, 0, dst=image)
