"""Gives each outline its heights, and a score for the evidence that it is a solid obstacle."""

from itertools import repeat

import numpy as np

from mlsf_core.tables import as_tuples
from mlsf_core.types import UNKNOWN, Array, Object3D, Sensor
from mlsf_perception.lidar.mist import DIM, solidity
from mlsf_perception.lidar.summary import Summary, summarise
from mlsf_perception.lidar.voxels import Voxels

SENSORS = frozenset({Sensor.LIDAR})
# A face that is seen head on has no depth, but what it belongs to has, m.
_MIN_SIZE = 0.1
# Above this a lowest point hangs. Below, it may be the roof of a car that another one hides, m.
_HANGING = 1.6
# This many points make the evidence half certain: bright ones, and those as dim as mist. A child
# at 30 m gives about ten.
_HALF_POINTS, _HALF_DIM_POINTS = 3.0, 6.0
# Leftover ground has hardly a point in an upright cell, and a car's bonnet leaves it a good share.
_UPRIGHT_SHARES = (0.05, 0.25)
# One row of points that is raised, and as wide as a car, is how few beams see one, m.
_RAISED, _CAR_FACE = 0.45, (0.8, 5.0)
_ROW_OF_CAR, _ROW_OF_GROUND = 0.5, 0.25


def make_boxes(
    voxels: Voxels, outlines: Array, owners: Array, rays_at_1m: float, min_score: float
) -> tuple[Object3D, ...]:
    """`rays_at_1m` is how many rays cross a voxel at that range."""
    x, y, length, width, yaw = outlines.T
    parts = summarise(voxels, owners, len(outlines))
    score = _score(parts, length, rays_at_1m / np.maximum(x * x + y * y, 1.0))
    hanging = parts.low - parts.ground > _HANGING
    bottom = np.where(hanging, parts.low, np.minimum(parts.low, parts.ground))
    size = np.maximum([length, width, parts.top - bottom], _MIN_SIZE)
    kept = np.array([x, y, bottom + size[2] / 2, *size, yaw, score]).T[score >= min_score]
    positions, sizes, (yaws, scores) = (
        as_tuples(kept[:, :3]),
        as_tuples(kept[:, 3:6]),
        kept.T[6:].tolist(),
    )
    return tuple(map(Object3D, positions, sizes, yaws, repeat(UNKNOWN), scores, repeat(SENSORS)))


def _score(parts: Summary, length: Array, rays: Array) -> Array:
    half = np.where(parts.reflectance < DIM, _HALF_DIM_POINTS, _HALF_POINTS)
    car_like = (
        (parts.low - parts.ground > _RAISED) & (length > _CAR_FACE[0]) & (length < _CAR_FACE[1])
    )
    as_row = np.where(car_like, _ROW_OF_CAR, _ROW_OF_GROUND)
    upright = as_row + (1 - as_row) * np.interp(parts.upright, _UPRIGHT_SHARES, (0, 1))
    solid = solidity(parts.companions, parts.reflectance, rays)
    return parts.points / (parts.points + half) * upright * solid
