"""What the voxels of each cluster add up to."""

from typing import NamedTuple

import numpy as np

from mlsf_core.types import Array
from mlsf_perception.compiled import kernel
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
