"""Turns each cluster's rectangle into a 3D box, scored by the evidence that it is solid."""

from itertools import repeat
from typing import NamedTuple

import numpy as np

from mlsf_core.tables import as_tuples
from mlsf_core.types import UNKNOWN, Array, Object3D, Sensor
from mlsf_perception.kernels import kernel
from mlsf_perception.lidar.mist import DIM, ramp, solidity
from mlsf_perception.lidar.voxels import Voxels

SENSORS = frozenset({Sensor.LIDAR})
# The least side of a box, m. A face that is seen head on shows no depth, but its object has some.
_MIN_SIZE = 0.1
# A cluster whose lowest point is higher above the ground hangs in the air, m. A lower one gets a
# box down to the ground, since it may be the roof of a partly hidden car.
_OVERHANG = 1.6
# The number of points that gives half the full score, if they are bright and if they are as dim as
# mist. A child at 30 m gives about ten.
_HALF_SCORE_POINTS, _HALF_SCORE_DIM_POINTS = 3.0, 6.0
# The score rises as the share of points in upright cells goes from the first to the second.
# Leftover ground has hardly any, and even a car with a flat bonnet has a good share.
_UPRIGHT_SHARES = (0.05, 0.25)
# A far car may show as a single row of points. Such a row is at least this high above the ground,
# and its length is in this range, m.
_RAISED, _CAR_WIDTHS = 0.45, (0.8, 5.0)
# To a coarse LiDAR, a person is a single row too, so the range then starts here, m.
_MIN_PERSON_WIDTH = 0.15
# The factor on the score of a cluster with no upright points: one like such a row, and any other.
_CAR_ROW_WEIGHT, _GROUND_ROW_WEIGHT = 0.5, 0.25


class ClusterStatistics(NamedTuple):
    """Each array has one value for each cluster."""

    min_x: Array
    min_y: Array
    low: Array
    """The z of its lowest point."""
    max_x: Array
    max_y: Array
    top: Array
    """The z of its highest point."""
    points: Array
    """How many points it has. The fields below are means over those points."""
    ground: Array
    """The z of the ground under a point."""
    reflectance: Array
    others_in_voxel: Array
    """How many other points share a point's voxel."""
    upright: Array
    """The share of its points in cells that hold something steeper than ground."""


def make_boxes(
    voxels: Voxels,
    outlines: Array,
    owners: Array,
    rays_at_1m: float,
    min_score: float,
    few_beams: bool,
) -> tuple[Object3D, ...]:
    """A box for each outline that scores at least `min_score`.

    `outlines` and `owners` come from `fit_outlines`. `rays_at_1m` is how many rays cross a voxel at
    that range.
    """
    narrowest = _MIN_PERSON_WIDTH if few_beams else _CAR_WIDTHS[0]
    positions, sizes, yaws_and_scores = _box_table(
        voxels, outlines, owners, rays_at_1m, float(min_score), narrowest
    )
    yaws, scores = yaws_and_scores.T.tolist()
    columns = as_tuples(positions), as_tuples(sizes), yaws, repeat(UNKNOWN), scores, repeat(SENSORS)
    return tuple(map(Object3D, *columns))


@kernel
def cluster_statistics(voxels: Voxels, labels: Array, count: int) -> ClusterStatistics:
    """The statistics of clusters 0 to `count - 1`. Voxels with a negative label are left out."""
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
    return ClusterStatistics(
        *(lows + highs + (sums[:, 0], sums[:, 1], sums[:, 2], sums[:, 3], sums[:, 4]))
    )


@kernel
def _box_table(
    voxels: Voxels,
    outlines: Array,
    owners: Array,
    rays_at_1m: float,
    min_score: float,
    narrowest: float,
) -> tuple[Array, Array, Array]:
    """The positions, the sizes, and the yaws and scores of the boxes that score enough."""
    clusters = cluster_statistics(voxels, owners, len(outlines))
    table, count = np.empty((len(outlines), 8)), 0
    for k in range(len(outlines)):
        x, y, length, width, yaw = outlines[k]
        score = _score(
            clusters, k, narrowest < length < _CAR_WIDTHS[1], rays_at_1m / max(x * x + y * y, 1.0)
        )
        low, ground = clusters.low[k], clusters.ground[k]
        bottom = low if low - ground > _OVERHANG else min(low, ground)
        height = max(clusters.top[k] - bottom, _MIN_SIZE)
        length, width = max(length, _MIN_SIZE), max(width, _MIN_SIZE)
        for column, value in enumerate(
            (x, y, bottom + height / 2, length, width, height, yaw, score)
        ):
            table[count, column] = value
        count += score >= min_score
    return table[:count, :3], table[:count, 3:6], table[:count, 6:]


@kernel
def _score(clusters: ClusterStatistics, k: int, has_car_width: bool, rays: float) -> float:
    """The product of three factors from 0 to 1: for enough points, upright shape and solidity."""
    half = _HALF_SCORE_DIM_POINTS if clusters.reflectance[k] < DIM else _HALF_SCORE_POINTS
    car_like = clusters.low[k] - clusters.ground[k] > _RAISED and has_car_width
    row_weight = _CAR_ROW_WEIGHT if car_like else _GROUND_ROW_WEIGHT
    upright = row_weight + (1 - row_weight) * ramp(clusters.upright[k], *_UPRIGHT_SHARES)
    solid = solidity(clusters.others_in_voxel[k], clusters.reflectance[k], rays)
    return float(clusters.points[k] / (clusters.points[k] + half) * upright * solid)
