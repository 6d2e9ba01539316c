"""Geometric augmentation: zoom, mirroring and cropping of an image with its points and boxes."""

import cv2
import numpy as np

from mlsf_core.geometry import box_area, size_of_image
from mlsf_core.types import Array
from mlsf_tools.training.examples.sample import IGNORED, Sample, points_inside, select_points

# An object cannot be recognised, and is ignored, if a warp leaves less than this share of its
# box, or less than this height in pixels.
_MIN_SHARE_KEPT, _MIN_HEIGHT = 0.3, 8.0


def random_crop(
    sample: Sample,
    scale: float,
    size: tuple[int, int],
    around: Array | None,
    rng: np.random.Generator,
) -> Sample:
    """Zooms by about `scale`, and crops to `size` without leaving the image where possible.

    The crop contains the centre of the box `around`. Without one, it usually contains the centre
    of a random object.
    """
    zoom = random_zoom(rng, scale)
    extent = np.array(size_of_image(sample.image))
    objects = sample.boxes[sample.classes != IGNORED]
    if around is not None:
        focus = around.reshape(2, 2).mean(axis=0)
    elif len(objects) and rng.random() < 0.75:
        focus = rng.choice(objects).reshape(2, 2).mean(axis=0)
    else:
        focus = rng.random(2) * extent
    shift = rng.uniform(0.15, 0.85, 2) * size - focus * zoom
    low, high = np.sort([np.zeros(2), extent * zoom], axis=0)
    return warp(sample, zoom, shift.clip(*np.sort([-low, size - high], axis=0)), size)


def random_zoom(rng: np.random.Generator, scale: float) -> Array:
    """An x and y zoom of `scale`, with x slightly stretched, and mirrored half the time."""
    return scale * np.array([rng.choice([-1, 1]) * np.exp(rng.normal(0, 0.05)), 1.0])


def warp(sample: Sample, zoom: Array, shift: Array, size: tuple[int, int]) -> Sample:
    """Moves pixel p to `p * zoom + shift` on a canvas of `size`. A negative zoom mirrors."""
    image = _warp_image(sample.image, zoom, shift, size)
    unclipped = np.sort(sample.boxes.reshape(-1, 2, 2) * zoom + shift, axis=1).reshape(-1, 4)
    boxes = unclipped.clip(0, (*size, *size))
    truncated = box_area(boxes) < _MIN_SHARE_KEPT * box_area(unclipped)
    too_small = boxes[:, 3] - boxes[:, 1] < _MIN_HEIGHT
    classes = np.where(truncated | too_small, IGNORED, sample.classes)
    inside = box_area(boxes) > 0
    points = sample.points and sample.points.moved(zoom, shift)
    if points:
        points = select_points(points, points_inside(points, np.array([0, 0, *size])))
    return Sample(image, points, boxes[inside], classes[inside])


def _warp_image(image: Array, zoom: Array, shift: Array, size: tuple[int, int]) -> Array:
    # Linear interpolation skips pixels once it shrinks by more than half.
    while np.abs(zoom).max() < 0.5 and min(image.shape[:2]) > 1:
        image = cv2.resize(image, None, fx=0.5, fy=0.5, interpolation=cv2.INTER_AREA)
        zoom = 2 * zoom
    # OpenCV measures from a pixel's centre, while boxes and points measure from its corner.
    matrix = np.column_stack([np.diag(zoom), shift + (zoom - 1) / 2])
    return cv2.warpAffine(image, matrix, size, flags=cv2.INTER_LINEAR)
