"""Augmentation of the scan alone: other LiDAR models, and errors of measurement and calibration."""

from dataclasses import replace

import numpy as np

from calibration.camera import Camera
from mlsf_core.types import Array
from mlsf_perception.detection.depth_map import ImagePoints
from mlsf_tools.training.examples.sample import join_points, select_points

# The angle between neighbouring beams of KITTI's 64-beam LiDAR, rad.
_BEAM_SPACING = np.radians(0.4)


def imitate_other_lidar(
    points: ImagePoints, camera: Camera, rng: np.random.Generator
) -> ImagePoints:
    """Gives a 64-beam scan about 16 to 128 beams, and sometimes a narrower view or less range."""
    if rng.random() < 0.15:
        half_a_beam = np.array([0, camera.focal_length * _BEAM_SPACING / 2])
        return join_points(points, replace(points, pixels=points.pixels + half_a_beam))
    angles = elevations(points, camera)
    kept = thin_beams(angles, every=rng.uniform(1.5, 5.0), phase=rng.random())
    if rng.random() < 0.25:  # a high mount misses the near road, and a low one misses the roofs
        lowest, highest = np.radians([rng.uniform(-16, -5), rng.normal(2, 2)])
        kept &= (angles > lowest) & (angles < highest)
    if rng.random() < 0.25:
        depths = camera.focal_length / points.scales
        kept &= depths < rng.uniform(12, 50)
    if rng.random() < 0.15:
        kept &= np.abs(points.pixels[:, 0] / camera.width - rng.random()) < rng.uniform(0.2, 0.5)
    return select_points(points, kept)


def jitter_points(points: ImagePoints, rng: np.random.Generator) -> ImagePoints:
    """Varies the points' reflectance, position, depth and height, and sometimes drops some."""
    if rng.random() < 0.25:
        points = select_points(points, rng.random(len(points.scales)) < rng.uniform(0.3, 1.0))
    gain = 0.0 if rng.random() < 0.1 else np.exp(rng.normal(0, 0.25))
    reflectances = points.reflectances * gain
    if rng.random() < 0.25:  # each maker reports reflectance with its own curve and offset
        reflectances = reflectances ** np.exp(rng.normal(0, 0.7)) + rng.exponential(0.1)
    pixels = points.pixels + rng.normal(0, 0.7, 2)
    if rng.random() < 0.15:  # an error in calibration or timing moves near points the most
        pixels = pixels + rng.normal(0, 3, 2) + points.scales[:, None] * rng.normal(0, 0.12, 2)
    return ImagePoints(
        pixels,
        points.scales * np.exp(rng.normal(0, 0.04)),
        points.heights + rng.normal(0, 0.12),
        reflectances,
    )


def elevations(points: ImagePoints, camera: Camera) -> Array:
    """Each point's elevation angle as seen from the LiDAR, rad."""
    depths = camera.focal_length / points.scales
    x, y, z = (camera.position + depths[:, None] * camera.rays(points.pixels)).T
    return np.arctan2(z, np.hypot(x, y))


def thin_beams(angles: Array, every: float, phase: float) -> Array:
    """A mask of the points, given by their elevations, that remain if one beam in `every` does.

    `phase`, from 0 to 1, chooses which beams those are.
    """
    return (angles / _BEAM_SPACING + phase * every) % every < 1
