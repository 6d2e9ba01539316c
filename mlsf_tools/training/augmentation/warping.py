"""Augmentation that moves things. Image, points and boxes always move together."""

import cv2
import numpy as np

from mlsf_core.geometry import box_area, extent_of
from mlsf_core.types import Array
from mlsf_tools.training.examples.sample import IGNORED, Sample, points_inside, select_points

# Of an object that a crop cuts to less than this share, too little is left to name.
_MIN_SHARE_KEPT = 0.3
_MIN_HEIGHT = 8.0


def warp(sample: Sample, zoom: Array, shift: Array, size: tuple[int, int]) -> Sample:
    """Moves pixel p to `p * zoom + shift` on a canvas of `size`. A negative zoom mirrors."""
    image = _warp_image(sample.image, zoom, shift, size)
    whole = np.sort(sample.boxes.reshape(-1, 2, 2) * zoom + shift, axis=1).reshape(-1, 4)
    boxes = whole.clip(0, (*size, *size))
    cut = box_area(boxes) < _MIN_SHARE_KEPT * box_area(whole)
    classes = np.where(cut | (boxes[:, 3] - boxes[:, 1] < _MIN_HEIGHT), IGNORED, sample.classes)
    inside = box_area(boxes) > 0
    points = sample.points and sample.points.moved(zoom, shift)
    if points:
        points = select_points(points, points_inside(points, np.array([0, 0, *size])))
    return Sample(image, points, boxes[inside], classes[inside])


def _warp_image(image: Array, zoom: Array, shift: Array, size: tuple[int, int]) -> Array:
    # Linear interpolation skips pixels once it shrinks by more than half.
    while np.abs(zoom).max() < 0.5 and min(image.shape[:2]) > 1:
        image, zoom = (
            cv2.resize(image, None, fx=0.5, fy=0.5, interpolation=cv2.INTER_AREA),
            2 * zoom,
        )
    # OpenCV counts from the centres of pixels, boxes and points from their corners.
    matrix = np.column_stack([np.diag(zoom), shift + (zoom - 1) / 2])
    return cv2.warpAffine(image, matrix, size, flags=cv2.INTER_LINEAR)


def random_zoom(rng: np.random.Generator, scale: float) -> Array:
    """`scale`, a little stretched, and mirrored half the time."""
    return scale * np.array([rng.choice([-1, 1]) * np.exp(rng.normal(0, 0.05)), 1.0])


def random_crop(
    sample: Sample,
    scale: float,
    size: tuple[int, int],
    rng: np.random.Generator,
    around: Array | None = None,
) -> Sample:
    """A window `around` a box, or mostly around any object, within the image where it can be."""
    zoom = random_zoom(rng, scale)
    extent = np.array(extent_of(sample.image))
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
