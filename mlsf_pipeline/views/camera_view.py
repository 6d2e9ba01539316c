"""The main camera's image with the tracks, the driving path and the alert on it."""

from collections.abc import Sequence
from dataclasses import replace

import cv2
import numpy as np

from calibration.camera import NEAR_PLANE
from calibration.rig import Rig
from mlsf_core.geometry import corners
from mlsf_core.types import Alert, Array, Box, CameraHealth, Object3D, Objects
from mlsf_pipeline.views import style

_PATH_OPACITY, _REGION_OPACITY = 0.3, 0.2


def draw_camera_view(
    rig: Rig,
    pixels: Array | None,
    tracks: Objects,
    alert: Alert,
    health: Sequence[CameraHealth],
    size: tuple[int, int] | None = None,
) -> Array:
    """At the camera's own size, unless a width and height are given."""
    camera = rig.main_camera
    shown = camera.resized(*size or (camera.width, camera.height))
    image = np.zeros((shown.height, shown.width, 3), np.uint8)
    zoom, scale = shown.width / camera.width, style.magnification(image)
    if pixels is not None:
        how = cv2.INTER_AREA if zoom < 1 else cv2.INTER_LINEAR
        image = cv2.resize(pixels, (shown.width, shown.height), interpolation=how)
    _draw_path(image, replace(rig, cameras=(shown,)), alert)
    for state in health[:1]:  # the main camera's
        _draw_bad_regions(image, state, zoom)
    for item in sorted(tracks.items, key=lambda item: -item.position[0]):
        if style.is_notable(item, alert) and (box := item.box or camera.project_box(corners(item))):
            _draw_object(image, item, _zoomed(box, zoom), alert)
    style.draw_lines(image, [(str(alert), style.LEVEL_COLOURS[alert.level])], 0, 0.8 * scale)
    lines = [(style.health_text(state), style.STATUS_COLOURS[state.status]) for state in health]
    style.draw_lines(image, lines, size=0.45 * scale)
    return image


def _zoomed(box: Box, zoom: float) -> Box:
    left, top, right, bottom = (edge * zoom for edge in box)
    return left, top, right, bottom


def _draw_object(image: Array, item: Object3D, box: Box, alert: Alert) -> None:
    left, top, right, bottom = (round(edge) for edge in box)
    colour, scale = style.object_colour(item, alert), style.magnification(image)
    cv2.rectangle(image, (left, top), (right, bottom), colour, round(2 * scale))
    style.draw_tag(image, style.object_name(item), (left - 1, top), colour, 0.45 * scale)


def _draw_bad_regions(image: Array, state: CameraHealth, zoom: float) -> None:
    colour = style.STATUS_COLOURS[state.status]
    for box in state.bad_regions:
        left, top, right, bottom = (round(edge) for edge in _zoomed(box, zoom))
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
