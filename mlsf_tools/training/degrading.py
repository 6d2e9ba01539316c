"""Augmentation that spoils what a sensor sees: light, colour, focus and missing returns."""

from dataclasses import replace

import cv2
import numpy as np

from mlsf_core.geometry import extent_of
from mlsf_core.types import Array
from mlsf_perception.depth_map import ImagePoints
from mlsf_tools.training.sample import IGNORED, Sample, points_inside, select_points

_LEVELS = np.linspace(0, 1, 256)[:, None]
_LUMA = np.array([0.299, 0.587, 0.114])
# An object that only the LiDAR could show needs at least these points in its box.
_MIN_POINTS = 12
# A standard deviation of grey levels, about that of a dark image's noise.
_MIN_CONTRAST = 4.0


def recolour(image: Array, rng: np.random.Generator) -> Array:
    """Other exposure, white balance and paint; sometimes a grey or soft camera."""
    saturation = 0.0 if rng.random() < 0.08 else rng.uniform(0.5, 1.5)
    mixing = saturation * np.eye(3) + (1 - saturation) * _LUMA
    if rng.random() < 0.15:
        mixing = mixing[rng.permutation(3)]
    image = cv2.transform(image, mixing)
    if rng.random() < 0.08:
        image = cv2.GaussianBlur(image, (0, 0), rng.uniform(0.5, 1.5))
    haze = rng.uniform(0, 0.15) * (rng.random() < 0.3)
    gains = np.exp(rng.normal(0, 0.2) + rng.normal(0, 0.04, 3))
    return _look_up(image, haze + (1 - haze) * gains * _LEVELS ** np.exp(rng.normal(0, 0.25)))


def cheapen(image: Array, rng: np.random.Generator) -> Array:
    """A poorer camera: shaken, of fewer pixels, oversharpened, noisy or compressed."""
    if rng.random() < 0.08:
        image = cv2.blur(image, rng.permutation([1, 2 * int(rng.integers(1, 4)) + 1]).tolist())
    if rng.random() < 0.1:
        share = rng.uniform(0.4, 0.8)
        small = cv2.resize(image, None, fx=share, fy=share, interpolation=cv2.INTER_AREA)
        image = cv2.resize(small, extent_of(image))
    if rng.random() < 0.08:
        image = cv2.addWeighted(image, 2, cv2.GaussianBlur(image, (0, 0), 1.2), -1, 0)
    if rng.random() < 0.08:
        image = _noisy(image, rng.uniform(2, 9), rng)
    if rng.random() < 0.25:
        quality = (cv2.IMWRITE_JPEG_QUALITY, int(rng.integers(15, 80)))
        image = cv2.imdecode(cv2.imencode(".jpg", image, quality)[1], cv2.IMREAD_COLOR)
    return image


def darken(image: Array, rng: np.random.Generator) -> Array:
    """One of many nights: from dusk to near black, tinted, unevenly lit and noisy."""
    peak = np.exp(rng.uniform(np.log(0.04), np.log(0.6)))
    if rng.random() < 0.4:
        lamps = rng.uniform(0.2, 1.0, (3, 5)).astype(np.float32)
        light = cv2.resize(lamps, extent_of(image), interpolation=cv2.INTER_LINEAR)
        image = (image * light[..., None]).astype(np.uint8)
    tint = np.exp(rng.normal(0, 0.12, 3))
    image = _look_up(image, peak * tint * _LEVELS ** rng.uniform(0.9, 2.3))
    return _noisy(image, rng.uniform(0.3, 4.0), rng)


def roughen(points: ImagePoints, rng: np.random.Generator) -> ImagePoints:
    """A sparser LiDAR, a pitching vehicle, and reflectance on another scale or absent."""
    if rng.random() < 0.25:
        points = select_points(points, rng.random(len(points.scales)) < rng.uniform(0.3, 1.0))
    gain = 0.0 if rng.random() < 0.1 else np.exp(rng.normal(0, 0.25))
    reflectances = points.reflectances * gain
    if rng.random() < 0.25:  # makers agree neither on its curve nor on its floor
        reflectances = reflectances ** np.exp(rng.normal(0, 0.7)) + rng.exponential(0.1)
    pixels = points.pixels + rng.normal(0, 0.7, 2)
    if rng.random() < 0.15:  # from another mount or moment, near points move the most
        pixels = pixels + rng.normal(0, 3, 2) + points.scales[:, None] * rng.normal(0, 0.12, 2)
    return ImagePoints(
        pixels,
        points.scales * np.exp(rng.normal(0, 0.04)),
        points.heights + rng.normal(0, 0.12),
        reflectances,
    )


def blind_camera(sample: Sample) -> Sample:
    """Blacks the image out, and excuses the objects that no points show."""
    points = sample.points
    counts = [points_inside(points, box).sum() if points else 0 for box in sample.boxes]
    classes = np.where(np.array(counts) < _MIN_POINTS, IGNORED, sample.classes)
    return replace(sample, image=np.zeros_like(sample.image), classes=classes)


def excuse_invisible(sample: Sample) -> Sample:
    """Excuses the objects that augmentation has left without contrast, unless points show them."""
    classes = sample.classes.copy()
    for index, box in enumerate(sample.boxes.astype(int)):
        patch = sample.image[box[1] : box[3] + 1, box[0] : box[2] + 1]
        flat = not patch.size or cv2.meanStdDev(patch)[1].max() < _MIN_CONTRAST
        if flat and not (sample.points and points_inside(sample.points, box).sum() >= _MIN_POINTS):
            classes[index] = IGNORED
    return replace(sample, classes=classes)


def _noisy(image: Array, deviation: float, rng: np.random.Generator) -> Array:
    noise = rng.standard_normal(image.shape, dtype=np.float32) * deviation
    return np.rint(image + noise).clip(0, 255).astype(np.uint8)


def _look_up(image: Array, curves: Array) -> Array:
    table = np.rint(curves.clip(0, 1) * 255).astype(np.uint8)
    return cv2.LUT(image, table.reshape(1, 256, 3))
