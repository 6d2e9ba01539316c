"""Prepares a camera's image for the network."""

import cv2
import numpy as np

from mlsf_core.geometry import extent_of
from mlsf_core.types import Array
from mlsf_perception.depth_map import letterbox_scale
from mlsf_perception.levels import percentile

_TARGET_HIGHLIGHT = 200.0
# More gain than this would only enlarge the sensor's noise.
_MAX_GAIN = 16.0


def brighten(image: Array) -> Array:
    """Scales a dark image up, so that int8 activations keep what contrast it has."""
    highlight = percentile(image[::8, ::8], 99)
    if highlight >= _TARGET_HIGHLIGHT:
        return image
    gain = _TARGET_HIGHLIGHT / max(highlight, _TARGET_HIGHLIGHT / _MAX_GAIN)
    return cv2.convertScaleAbs(image, alpha=gain)


def resized(image: Array, size: tuple[int, int], out: Array | None = None) -> Array:
    # Linear interpolation is the faster, but skips pixels once it shrinks by more than half.
    shrinks = 2 * size[0] < image.shape[1] and 2 * size[1] < image.shape[0]
    method = cv2.INTER_AREA if shrinks else cv2.INTER_LINEAR
    return cv2.resize(image, size, out, interpolation=method)


def prepare(image: Array, size: tuple[int, int], stretch: bool) -> tuple[Array, Array]:
    """The image in the top left of a black canvas of `size`, brightened, and its x and y zoom."""
    extent = extent_of(image)
    width, height = size
    if not stretch:
        width, height = (max(round(side * letterbox_scale(extent, size)), 1) for side in extent)
    zoom = np.array((width / extent[0], height / extent[1]))
    canvas = np.empty((*size[::-1], 3), dtype=np.uint8)
    canvas[height:], canvas[:height, width:] = 0, 0
    shown = resized(image, (width, height), canvas[:height, :width])
    if (brighter := brighten(shown)) is not shown:
        shown[:] = brighter
    return canvas, zoom
