"""Whether the LiDAR can see along the driving path, and how far.

Dirt blanks a sector, near road included. Fog shortens the view in every direction. A car, a wall,
a crest or a wet road does neither: the view ends at an upright, or goes on elsewhere.
"""

from collections import deque
from math import cos, inf, radians, sin

import numpy as np

from calibration.rig import Vehicle
from mlsf_core.health import LidarHealth, Status
from mlsf_core.types import Array, EgoMotion
from mlsf_perception.kernels import kernel
from mlsf_perception.odometry.panorama import DIRECTIONS, Panorama, direction_of

# The path is looked along for this far, s, and bends the view by this angle at most.
_LOOKING_AHEAD, _MOST_BEARING = 1.5, radians(20)
# Half the angle that holds the path with whoever is about to step in, and half a wide one.
_PATH, _WIDE = radians(6), radians(20)
# Where returns end sooner than this, the road is wet or the view is blocked, m.
_SHORT = 8.0
# The farthest returns count from this many directions, since a sign shows through fog. On a wet
# road, one car at 70 m has to do.
_STRAYS, _WET_STRAYS = 12, 3
# A sector is blank if it has a view in less than this share, and a sweep is whole from this one.
_BLANK, _WHOLE_SWEEP = 0.15, 0.6
# A coarse LiDAR has one ray for this many directions.
_COARSEST = 4
# A view is enclosed if it ends at an upright in this share of the directions.
_ENCLOSED = 0.75
# An upright is a surface if the next direction has one within this share of its range.
_SURFACE = 0.05
# How long a far return vouches for the range; on a wet road there is nothing else to, s.
_MEMORY, _WET_MEMORY = 0.25, 5.0
# How long the range must be back before the LiDAR is healthy again, s.
_RECOVERY = 0.8
_ASIDE = np.abs(np.arange(DIRECTIONS) - direction_of(1, 0)) > DIRECTIONS // 8


class Sight:
    def __init__(self, vehicle: Vehicle, min_range: float, max_range: float) -> None:
        self._bumper, self._min_range, self._max_range = vehicle.front, min_range, max_range
        self._history: deque[tuple[float, float, bool]] = deque()
        """The time, the range in any direction, and whether the road was wet."""
        self._time, self._short_until = 0.0, 0.0
        _covered(_surfaces(np.zeros((2, 2, 2))))  # compiles the kernels, or loads them

    def judge(self, panorama: Panorama, ego: EgoMotion, seconds: float) -> LidarHealth:
        self._time += seconds
        farthest, returned = panorama.farthest, panorama.farthest > 0
        if not np.count_nonzero(returned):
            return LidarHealth(Status.FAILED, "no returns", 0.0)
        upright = _surfaces(panorama.uprights)
        is_open = returned & ~upright
        aside = farthest[is_open & _ASIDE]  # if there is such a view, since dirt sits ahead
        is_wet = _median(aside if len(aside) > _STRAYS else farthest[is_open]) < _SHORT
        path, wide = _sector(ego, _PATH), _sector(ego, _WIDE)

        is_enclosed = np.count_nonzero(is_open) < (1 - _ENCLOSED) * np.count_nonzero(returned)
        if is_enclosed and _covered(upright[path]) > _ENCLOSED:
            reach = self._max_range
        else:
            strays = _WET_STRAYS if is_wet else _STRAYS
            reach = _ranked(farthest, -strays)
        reach = self._remembered(reach, is_wet)
        if reach < min(self._min_range, self._max_range):
            self._short_until = self._time + _RECOVERY
        is_short = self._time < self._short_until

        # A bonnet can hide all that a wet road returns, so then only a wide gap is a blockage.
        has_view = returned[wide] if is_wet else (farthest[wide] >= _SHORT) | upright[wide]
        has_narrow_gap = not (is_wet or is_short) and _covered(returned[path]) < 0.5
        if has_narrow_gap or _covered(has_view) < _BLANK:
            is_partial = _covered(returned) < _WHOLE_SWEEP
            cause = "nothing ahead: blocked, or part of a sweep" if is_partial else "blocked ahead"
            return LidarHealth(Status.FAILED, cause, 0.0)
        if is_short:  # bright things show further than a dark car would, so the road's range counts
            ahead = max(min(_median(farthest[is_open]), reach) - self._bumper, 0.0)
            return LidarHealth(Status.DEGRADED, "short range, as in fog", ahead)
        return LidarHealth(range=reach - self._bumper)

    def _remembered(self, reach: float, is_wet: bool) -> float:
        now, history = self._time, self._history
        history.append((now, reach, is_wet))
        while now - history[0][0] > (_WET_MEMORY if is_wet and history[0][2] else _MEMORY):
            history.popleft()
        return min(max(reach for _, reach, _ in history), self._max_range)


def _median(ranges: Array) -> float:
    return _ranked(ranges, len(ranges) // 2) if len(ranges) else inf


def _ranked(ranges: Array, rank: int) -> float:
    (ordered := ranges.copy()).partition(rank)
    return float(ordered[rank])


@kernel
def _surfaces(uprights: Array) -> Array:
    """In which directions a surface stands. Droplets line up by chance, but not side by side."""
    ranges = np.sqrt(uprights[:, 0, 0] ** 2 + uprights[:, 0, 1] ** 2)
    found = np.zeros(len(ranges), np.bool_)
    for direction in range(len(ranges)):
        for before in (direction - 1, direction - 2):
            if abs(ranges[before] - ranges[direction]) < _SURFACE * ranges[direction]:
                found[before] = found[direction] = True
    return found


def _sector(ego: EgoMotion, half_angle: float) -> slice:
    bearing = min(max(ego.yaw_rate * _LOOKING_AHEAD / 2, -_MOST_BEARING), _MOST_BEARING)
    right, left = (
        direction_of(cos(a), sin(a)) for a in (bearing - half_angle, bearing + half_angle)
    )
    return slice(right, left + 1)


@kernel
def _covered(flags: Array) -> float:
    """The share of a sector in which they are set."""
    blocks, covered = range(0, len(flags), _COARSEST), 0
    for start in blocks:
        covered += int(flags[start : start + _COARSEST].any())
    return covered / len(blocks)
