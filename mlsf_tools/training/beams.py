"""Augmentation that makes a 64-beam scan look like another LiDAR's."""

from dataclasses import replace

import numpy as np

from calibration.camera import Camera
from mlsf_core.types import Array
from mlsf_perception.depth_map import ImagePoints
from mlsf_tools.training.sample import join_points, select_points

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
