"""Notices a LiDAR that has been knocked askew.

A vehicle drives where it points, and stands on the road. So the scenery must stream past along the
LiDAR's x axis, and the road around the wheels must be level.
"""

from collections import deque
from math import atan, atan2, degrees, radians

import numpy as np

from mlsf_perception._odometry.odometry import Displacement
from mlsf_perception._odometry.panorama import Panorama

# Tyres slip, and mounts are measured, to within less. A fault ends at two thirds of it.
_MOST_YAW, _MOST_TILT, _HYSTERESIS = radians(3), radians(4), 2 / 3
# The direction of travel is taken over at least this time, s, and this way, m.
_LEAST_TIME, _LEAST_TRAVEL = 0.25, 1.0
# Slower than this, the scans' noise hides the direction, m/s.
_SLOWEST = 1.5
# A driver turns in no faster, rad/s².
_YAW_ACCELERATION = 0.5
# A knock may also have set it straight. Where no scenery tells, it is believed for this long, s.
_LONGEST_SUSPICION = 1.5
# How well the rear axle's place is known, m.
_AXLE_ERROR = 1.0
# On a plane, the slopes in opposite directions cancel to within this, in this share of directions.
_PLANAR, _PLANAR_SHARE = 0.04, 0.6
_SAMPLED = 16


class Alignment:
    def __init__(self, axle_distance: float) -> None:
        self._axle_distance = axle_distance
        self._moves: deque[tuple[float, float, float, float]] = deque()
        """The seconds, the forward travel, the sideways slip and the turn."""
        self._yaw_fault = self._tilt_fault = ""
        self._tilted_for = self._knocked = self._unwitnessed_for = 0.0
        self._is_only_knocked = False

    def is_knock(self, moved: Displacement, yaw_rates: tuple[float, ...], seconds: float) -> bool:
        """Whether all that it sees has swung round at once, which none of these rates explains."""
        angle = min((moved.turn - rate * seconds for rate in yaw_rates), key=abs)
        if abs(angle) < _MOST_YAW + _YAW_ACCELERATION * seconds**2:
            return False
        self._knocked += angle
        self._is_only_knocked, self._unwitnessed_for = True, 0.0
        self._moves.clear()
        self._yaw_fault = _turned_by(self._knocked) if abs(self._knocked) > _MOST_YAW else ""
        return True

    def judge(self, panorama: Panorama, moved: Displacement | None, seconds: float) -> str:
        """The cause, if it is askew."""
        if moved and moved.is_scenery:
            self._unwitnessed_for = 0.0
            if moved.shift.real > _SLOWEST * seconds:
                self._judge_yaw(moved, seconds)
        elif self._is_only_knocked:
            self._unwitnessed_for += seconds
            if self._unwitnessed_for > _LONGEST_SUSPICION:
                self._yaw_fault, self._knocked = "", 0.0
        self._judge_tilt(panorama, seconds)
        return self._yaw_fault or self._tilt_fault

    def _judge_yaw(self, moved: Displacement, seconds: float) -> None:
        forward, turn, moves = moved.shift.real, moved.turn, self._moves
        slip = moved.shift.imag - turn * (self._axle_distance + forward / 2)
        moves.append((seconds, forward, slip, turn))
        time = travel = slip = turn = 0.0
        for used, move in enumerate(reversed(moves), 1):
            time, travel, slip, turn = np.add((time, travel, slip, turn), move).tolist()
            if time >= _LEAST_TIME and travel >= _LEAST_TRAVEL:
                self._moves = deque(list(moves)[-used:])
                break
        else:
            return
        angle = -atan2(slip, travel)
        self._is_only_knocked = False
        doubt = _AXLE_ERROR * abs(turn) / travel
        if abs(angle) - doubt > _MOST_YAW:
            self._yaw_fault, self._knocked = self._yaw_fault or _turned_by(angle), angle
        elif abs(angle) < _HYSTERESIS * _MOST_YAW:
            self._yaw_fault, self._knocked = "", 0.0

    def _judge_tilt(self, panorama: Panorama, seconds: float) -> None:
        """A ramp or a verge lies on one side only. A tilt lowers one side as it lifts the other."""
        first, opposite = panorama.slope[::_SAMPLED].reshape(2, -1)
        tilts = np.sort(np.abs(first - opposite)[np.abs(first + opposite) < _PLANAR]) / 2
        tilt = atan(tilts[len(tilts) * 3 // 4]) if len(tilts) > _PLANAR_SHARE * len(first) else None
        self._tilted_for = self._tilted_for + seconds if tilt and tilt > _MOST_TILT else 0.0
        if tilt and self._tilted_for >= _LEAST_TIME:
            self._tilt_fault = self._tilt_fault or f"askew: tilted by {degrees(tilt):.0f} degrees"
        elif tilt is not None and tilt < _HYSTERESIS * _MOST_TILT:
            self._tilt_fault = ""


def _turned_by(angle: float) -> str:
    return f"askew: turned by {degrees(angle):.0f} degrees"
