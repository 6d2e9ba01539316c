"""Gives each outline its heights, and a score for the evidence that it is a solid obstacle."""

from itertools import repeat
from typing import NamedTuple

import numpy as np

from mlsf_core.tables import as_tuples
from mlsf_core.types import UNKNOWN, Array, Object3D, Sensor
from mlsf_perception.kernels import kernel
from mlsf_perception.lidar.mist import DIM, ramp, solidity_of
from mlsf_perception.lidar.voxels import Voxels


class Summary(NamedTuple):
    """One value for each cluster. Means are taken over its points."""

    min_x: Array
    min_y: Array
    low: Array
    max_x: Array
    max_y: Array
    top: Array
    points: Array
    ground: Array
    reflectance: Array
    companions: Array
    """How many others share a point's voxel."""
    upright: Array
    """The share of its points that lie where something is steeper than ground."""


def summarise(voxels: Voxels, labels: Array, count: int) -> Summary:
    """Voxels with a negative label are left out."""
    return summary_of(voxels, labels, int(count))


@kernel
def summary_of(voxels: Voxels, labels: Array, count: int) -> Summary:
    """`summarise`, for other kernels."""
    least, most = np.full((count, 3), np.inf), np.full((count, 3), -np.inf)
    sums = np.zeros((count, 5))
    centres, low, top, counts, reflectance, _, ground, upright = voxels
    for v in range(len(labels)):
        k, points = labels[v], float(counts[v])
        if k < 0:
            continue
        for axis in range(2):
            least[k, axis] = min(least[k, axis], centres[v, axis])
            most[k, axis] = max(most[k, axis], centres[v, axis])
        least[k, 2], most[k, 2] = min(least[k, 2], low[v]), max(most[k, 2], top[v])
        sums[k, 0] += points
        sums[k, 1] += points * ground[v]
        sums[k, 2] += reflectance[v]
        sums[k, 3] += points * (points - 1)
        sums[k, 4] += points * upright[v]
    for k in range(count):
        for column in range(1, 5):
            sums[k, column] /= sums[k, 0]
    lows, highs = (least[:, 0], least[:, 1], least[:, 2]), (most[:, 0], most[:, 1], most[:, 2])
    return Summary(*(lows + highs + (sums[:, 0], sums[:, 1], sums[:, 2], sums[:, 3], sums[:, 4])))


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
# A coarse LiDAR sees a person that way too, m.
_BODY = 0.15


def make_boxes(
    voxels: Voxels,
    outlines: Array,
    owners: Array,
    rays_at_1m: float,
    min_score: float,
    few_beams: bool = False,
) -> tuple[Object3D, ...]:
    """`rays_at_1m` is how many rays cross a voxel at that range."""
    narrowest = _BODY if few_beams else _CAR_FACE[0]
    positions, sizes, rest = _measure(
        voxels, outlines, owners, rays_at_1m, float(min_score), narrowest
    )
    yaws, scores = rest.T.tolist()
    columns = as_tuples(positions), as_tuples(sizes), yaws, repeat(UNKNOWN), scores, repeat(SENSORS)
    return tuple(map(Object3D, *columns))


@kernel
def _measure(
    voxels: Voxels,
    outlines: Array,
    owners: Array,
    rays_at_1m: float,
    min_score: float,
    narrowest: float,
) -> tuple[Array, Array, Array]:
    """Of each box that scores enough: its position, its size, and its yaw and score."""
    parts, table, count = summary_of(voxels, owners, len(outlines)), np.empty((len(outlines), 8)), 0
    for k in range(len(outlines)):
        x, y, length, width, yaw = outlines[k]
        score = _score(
            parts, k, narrowest < length < _CAR_FACE[1], rays_at_1m / max(x * x + y * y, 1.0)
        )
        low, ground = parts.low[k], parts.ground[k]
        bottom = low if low - ground > _HANGING else min(low, ground)
        height = max(parts.top[k] - bottom, _MIN_SIZE)
        length, width = max(length, _MIN_SIZE), max(width, _MIN_SIZE)
        for column, value in enumerate(
            (x, y, bottom + height / 2, length, width, height, yaw, score)
        ):
            table[count, column] = value
        count += score >= min_score
    return table[:count, :3], table[:count, 3:6], table[:count, 6:]


@kernel
def _score(parts: Summary, k: int, is_face: bool, rays: float) -> float:
    half = _HALF_DIM_POINTS if parts.reflectance[k] < DIM else _HALF_POINTS
    car_like = parts.low[k] - parts.ground[k] > _RAISED and is_face
    as_row = _ROW_OF_CAR if car_like else _ROW_OF_GROUND
    upright = as_row + (1 - as_row) * ramp(parts.upright[k], *_UPRIGHT_SHARES)
    solid = solidity_of(parts.companions[k], parts.reflectance[k], rays)
    return float(parts.points[k] / (parts.points[k] + half) * upright * solid)
