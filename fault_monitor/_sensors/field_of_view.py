"""Whether one of several LiDARs still sees where it used to. It need not look ahead."""

import numpy as np

from mlsf_core._sectors import SECTORS, sampled, sectors_of
from mlsf_core.health import LidarHealth, Status
from mlsf_core.types import Scan, Vector3

# What is nearer to the sensor sits on its window, and what is no higher than this is the road, m.
_WINDOW, _ROAD = 0.3, 0.3
# Fewer blank sectors are the edges of its view, and a shorter time is a gap in one sweep, s.
_LEAST_SECTORS, _LEAST_TIME = 3, 0.25


class FieldOfView:
    """Rays that have met the road always meet something, so those sectors must not fall blank."""

    def __init__(self, position: Vector3, road_level: float) -> None:
        self._position, self._road_level = np.array(position), road_level
        self._has_road, self._blank_for = np.zeros(SECTORS, bool), np.zeros(SECTORS)

    def judge(self, scan: Scan, seconds: float) -> LidarHealth:
        points = sampled(scan)[:, :3]
        points = points[np.linalg.norm(points - self._position, axis=1) > _WINDOW]
        if not len(points):
            return LidarHealth(Status.FAILED, "no returns", 0.0)
        x, y, _ = (points - self._position).T
        is_road = points[:, 2] < self._road_level + _ROAD
        self._has_road |= sectors_of(x[is_road], y[is_road])
        self._blank_for = (self._blank_for + seconds) * (self._has_road & ~sectors_of(x, y))
        if (blank := np.count_nonzero(self._blank_for >= _LEAST_TIME)) >= _LEAST_SECTORS:
            return LidarHealth(Status.DEGRADED, f"blocked over {360 * blank // SECTORS} degrees")
        return LidarHealth()
