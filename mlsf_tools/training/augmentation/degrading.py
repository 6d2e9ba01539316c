"""Augmentation that spoils what a sensor sees: light, colour, focus and missing returns."""

from dataclasses import replace

import cv2
import numpy as np

from calibration.camera import Camera
from mlsf_core.geometry import extent_of
from mlsf_core.types import Array
from mlsf_perception.detection.depth_map import ImagePoints
from mlsf_tools.training.examples.sample import (
    IGNORED,
    Sample,
    join_points,
    points_inside,
    select_points,
)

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


_RED, _WHITE, _SODIUM = (1.0, 0.2, 0.12), (1.0, 0.97, 0.9), (1.0, 0.7, 0.3)
_SIGNAL_GREEN = (0.2, 1.0, 0.7)
_HALO = 5  # in radii of the lamp


def light_lamps(image: Array, vehicles: Array, rng: np.random.Generator) -> Array:
    """Gives most of the `vehicles` a pair. Others shine anywhere, so that a lamp is no car."""
    lit = image.astype(np.float32)
    for left, top, right, bottom in vehicles[rng.random(len(vehicles)) < 0.7]:
        height = bottom - top
        # Of a vehicle seen from the side, only one end shows its lamps.
        face = min(right - left, 1.3 * height)
        start = rng.choice([left, right - face])
        colour = _RED if rng.random() < 0.6 else _WHITE
        row, radius = top + rng.uniform(0.4, 0.65) * height, rng.uniform(0.03, 0.09) * face
        for share in (0.15, 0.85):
            _glow(lit, np.array([start + share * face, row]), radius, colour)
    for _ in range(rng.poisson(5)):
        colour = (_RED, _WHITE, _WHITE, _SODIUM, _SODIUM, _SIGNAL_GREEN)[rng.integers(6)]
        centre = rng.random(2) * extent_of(image) * (1, 0.7)
        _glow(lit, centre, np.exp(rng.uniform(0, 2.2)), colour)
    return lit.clip(0, 255).astype(np.uint8)


def _glow(image: Array, centre: Array, radius: float, colour: tuple[float, ...]) -> None:
    low, high = ((centre + side * _HALO * radius).clip(0, extent_of(image)) for side in (-1, 1))
    window = np.s_[int(low[1]) : int(high[1]), int(low[0]) : int(high[0])]
    rows, columns = np.ogrid[window]
    squared = ((columns - centre[0]) ** 2 + (rows - centre[1]) ** 2) / radius**2
    fading = (1 - squared / _HALO**2).clip(0)
    image[window] += (700 * fading / (1 + squared) ** 1.5)[..., None] * colour


_SPACING = np.radians(0.4)
"""Of the beams of KITTI's LiDAR."""


def elevations(points: ImagePoints, camera: Camera) -> Array:
    """Of each point, seen from the LiDAR, rad."""
    depths = camera.focal_length / points.scales
    x, y, z = (camera.position + depths[:, None] * camera.rays(points.pixels)).T
    return np.arctan2(z, np.hypot(x, y))


def thinned(angles: Array, every: float, phase: float = 0.0) -> Array:
    """Which points of these elevations remain if one beam in `every` does."""
    return (angles / _SPACING + phase * every) % every < 1


def other_lidar(points: ImagePoints, camera: Camera, rng: np.random.Generator) -> ImagePoints:
    """With 16 to 128 beams, and perhaps a narrower view or a shorter range."""
    if rng.random() < 0.15:
        between = np.array([0, camera.focal_length * _SPACING / 2])
        return join_points(points, replace(points, pixels=points.pixels + between))
    angles = elevations(points, camera)
    kept = thinned(angles, rng.uniform(1.5, 5.0), rng.random())
    if rng.random() < 0.25:  # a high mount does not see the near road, nor a low one the roofs
        kept &= (angles > np.radians(rng.uniform(-16, -5))) & (
            angles < np.radians(rng.normal(2, 2))
        )
    if rng.random() < 0.25:
        kept &= camera.focal_length / points.scales < rng.uniform(12, 50)
    if rng.random() < 0.15:
        kept &= np.abs(points.pixels[:, 0] / camera.width - rng.random()) < rng.uniform(0.2, 0.5)
    return select_points(points, kept)
