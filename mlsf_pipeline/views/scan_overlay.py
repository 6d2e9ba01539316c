"""Draws a scan over an image, so that a rig's calibration can be judged by eye."""

from pathlib import Path

import cv2
import numpy as np

from calibration.camera import Camera
from mlsf_core.files import write_atomically
from mlsf_core.types import Array, Scan
from mlsf_pipeline.views import style

# Points are coloured from red to blue between these depths, on a logarithmic scale, m.
_DEPTHS = (3.0, 60.0)
# The image is dimmed to this brightness, so that the points stand out.
_BRIGHTNESS = 0.8


def write_overlay(camera: Camera, scan: Scan, image: Array, path: Path, caption: str) -> None:
    pixels, depths = camera.project(scan)
    seen = np.flatnonzero(camera.sees(pixels, depths))
    far_first = seen[np.argsort(-depths[seen])]
    shades = np.interp(np.log(depths[far_first]), np.log(_DEPTHS), (255, 0)).astype(np.uint8)
    palette = cv2.applyColorMap(np.arange(256, dtype=np.uint8), cv2.COLORMAP_TURBO).reshape(-1, 3)
    picture = cv2.convertScaleAbs(cv2.cvtColor(image, cv2.COLOR_RGB2BGR), alpha=_BRIGHTNESS)
    columns, rows = pixels[far_first].astype(int).T
    scale = style.magnification(picture)
    for up, left in np.ndindex(round(scale), round(scale) + 1):
        picture[np.maximum(rows - up, 0), np.maximum(columns - left, 0)] = palette[shades]
    style.draw_lines(picture, [(caption, style.WHITE)], 0, 0.6 * scale)
    write_atomically(path, cv2.imencode(".png", picture)[1].tobytes())
