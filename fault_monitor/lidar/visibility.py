"""Whether the LiDAR can see along the driving path, and how far.

Dirt blanks a sector, including its near road. Fog shortens the view in every direction. A car, a
wall, a crest or a wet road does neither: the view ends at an upright surface, or goes on in other
directions. A direction is called open if it has returns but no upright surface.
"""

from collections import deque
from math import cos, inf, radians, sin

import numpy as np

from calibration.rig import Vehicle
from mlsf_core.health import LidarHealth
from mlsf_core.types import Array, EgoMotion, HealthStatus
from mlsf_perception.kernels import kernel
from mlsf_perception.odometry.panorama import DIRECTIONS, Panorama, direction_of

# The checked sector points to where the vehicle will be after this time, s, up to this bearing.
_LOOK_AHEAD, _MAX_BEARING = 1.5, radians(20)
# Half the angle of a sector that holds the path and whoever is about to step in, and of a wide one.
_PATH_ANGLE, _WIDE_ANGLE = radians(6), radians(20)
# Where the returns end sooner than this, the road is wet or the view is blocked, m.
_SHORT_RANGE = 8.0
# A range must be reached in so many directions, since a single bright sign shows through fog. On a
# wet road, one car at 70 m has to be enough.
_MIN_DIRECTIONS, _MIN_DIRECTIONS_WET = 12, 3
# A sector is blocked if less than this share of it has a view.
_MIN_VIEW = 0.15
# A scan with returns in less than this share of all directions may be a part of a sweep.
_WHOLE_SWEEP = 0.6
# A coarse LiDAR has only one ray for so many of the panorama's directions.
_DIRECTIONS_PER_RAY = 4
# A view is enclosed, as in a garage, if this share of its directions ends at an upright surface.
_ENCLOSED = 0.75
# Upright returns form a surface if neighbouring directions agree on its range to this share.
_SURFACE_TOLERANCE = 0.05
# How long a far return counts for the range, s. On a wet road only other traffic returns from afar.
_MEMORY, _MEMORY_WET = 0.25, 5.0
# How long the range must have been back until the LiDAR is healthy again, s.
_RECOVERY_TIME = 0.8
# The directions that are more than 45° from straight ahead.
_NOT_AHEAD = np.abs(np.arange(DIRECTIONS) - direction_of(1, 0)) > DIRECTIONS // 8


class VisibilityCheck:
    def __init__(self, vehicle: Vehicle, min_range: float, max_range: float) -> None:
        self._bumper, self._min_range, self._max_range = vehicle.front, min_range, max_range
        self._history: deque[tuple[float, float, bool]] = deque()
        """For each recent scan: its time, its range in any direction, and if the road was wet."""
        self._time, self._short_until = 0.0, 0.0
        _coverage(_surfaces(np.zeros((2, 2, 2))))  # compiles the kernels, or loads them

    def judge(self, panorama: Panorama, ego: EgoMotion, seconds: float) -> LidarHealth:
        self._time += seconds
        farthest, returned = panorama.farthest, panorama.farthest > 0
        if not np.count_nonzero(returned):
            return LidarHealth(HealthStatus.FAILED, "no returns", 0.0)
        upright = _surfaces(panorama.uprights)
        is_open = returned & ~upright
        # Dirt gathers at the front, so a wet road is recognised in other directions if possible.
        aside = farthest[is_open & _NOT_AHEAD]
        road = aside if len(aside) > _MIN_DIRECTIONS else farthest[is_open]
        is_wet = _median(road) < _SHORT_RANGE
        path, wide = _sector(ego, _PATH_ANGLE), _sector(ego, _WIDE_ANGLE)

        is_enclosed = np.count_nonzero(is_open) < (1 - _ENCLOSED) * np.count_nonzero(returned)
        if is_enclosed and _coverage(upright[path]) > _ENCLOSED:
            reach = self._max_range  # walls end the view, which says nothing against the sensor
        else:
            reach = _nth_smallest(farthest, -(_MIN_DIRECTIONS_WET if is_wet else _MIN_DIRECTIONS))
        reach = self._recent_maximum(reach, is_wet)
        if reach < min(self._min_range, self._max_range):
            self._short_until = self._time + _RECOVERY_TIME
        is_short = self._time < self._short_until

        # A bonnet can hide all that a wet road returns, so then only a wide gap is a blockage.
        has_view = returned[wide] if is_wet else (farthest[wide] >= _SHORT_RANGE) | upright[wide]
        has_narrow_gap = not (is_wet or is_short) and _coverage(returned[path]) < 0.5
        if has_narrow_gap or _coverage(has_view) < _MIN_VIEW:
            is_partial = _coverage(returned) < _WHOLE_SWEEP
            cause = "nothing ahead: blocked, or part of a sweep" if is_partial else "blocked ahead"
            return LidarHealth(HealthStatus.FAILED, cause, 0.0)
        if is_short:  # bright things show further than a dark car would, so the road's range counts
            ahead = max(min(_median(farthest[is_open]), reach) - self._bumper, 0.0)
            return LidarHealth(HealthStatus.DEGRADED, "short range, as in fog", ahead)
        return LidarHealth(range=reach - self._bumper)

    def _recent_maximum(self, reach: float, is_wet: bool) -> float:
        """Records this scan's range, and returns the greatest that is still remembered."""
        now, history = self._time, self._history
        history.append((now, reach, is_wet))
        while now - history[0][0] > (_MEMORY_WET if is_wet and history[0][2] else _MEMORY):
            history.popleft()
        return min(max(reach for _, reach, _ in history), self._max_range)


def _sector(ego: EgoMotion, half_angle: float) -> slice:
    """The panorama's directions around the driving path."""
    bearing = min(max(ego.yaw_rate * _LOOK_AHEAD / 2, -_MAX_BEARING), _MAX_BEARING)
    right, left = (
        direction_of(cos(a), sin(a)) for a in (bearing - half_angle, bearing + half_angle)
    )
    return slice(right, left + 1)


def _median(ranges: Array) -> float:
    """The upper median, which is infinite without any range."""
    return _nth_smallest(ranges, len(ranges) // 2) if len(ranges) else inf


def _nth_smallest(ranges: Array, n: int) -> float:
    return float(np.partition(ranges, n)[n])


@kernel
def _surfaces(uprights: Array) -> Array:
    """In which directions a surface stands. Droplets line up by chance, but not side by side."""
    ranges = np.sqrt(uprights[:, 0, 0] ** 2 + uprights[:, 0, 1] ** 2)
    found = np.zeros(len(ranges), np.bool_)
    for direction in range(len(ranges)):
        for before in (direction - 1, direction - 2):
            if abs(ranges[before] - ranges[direction]) < _SURFACE_TOLERANCE * ranges[direction]:
                found[before] = found[direction] = True
    return found


@kernel
def _coverage(flags: Array) -> float:
    """The share of a sector in which the flags are set, at the resolution of a coarse LiDAR."""
    starts, covered = range(0, len(flags), _DIRECTIONS_PER_RAY), 0
    for start in starts:
        covered += int(flags[start : start + _DIRECTIONS_PER_RAY].any())
    return covered / len(starts)
