"""Notices a LiDAR that has been knocked askew.

A vehicle drives where it points, and stands on the road. So the scenery must stream past along the
LiDAR's x axis, and the road around the wheels must be level.
"""

from collections import deque
from collections.abc import Sequence
from math import atan, atan2, degrees, radians

from mlsf_core.types import EgoMotion
from mlsf_perception.odometry.odometry import Displacement
from mlsf_perception.odometry.panorama import Panorama

# Tyres slip, and mounts are measured, to within less. A fault ends at two thirds of it.
_MOST_YAW, _MOST_TILT, _HYSTERESIS = radians(3), radians(4), 2 / 3
# The direction of travel is taken over at least this time, s, and this way, m.
_LEAST_TIME, _LEAST_TRAVEL = 0.25, 1.0
# At low speed, or through a narrow view, one step's direction is less certain than this, rad.
_ROUGHEST = radians(2.5)
# A driver turns in no faster, rad/s².
_YAW_ACCELERATION = 0.5
# A knock may also have set it straight. Where no scenery tells, it is believed for this long, s.
_LONGEST_SUSPICION = 1.5
# A LiDAR is this far ahead of the rear axle. Where the odometer tells, it is off by this, m.
_ARMS, _ARM_ERROR = (-0.5, 4.5), 0.3
# On a plane, the slopes in opposite directions cancel to within this, in this share of directions.
_PLANAR, _PLANAR_SHARE = 0.04, 0.6
_SAMPLED = 16


class Alignment:
    def __init__(self, axle_distance: float) -> None:
        self._axle_distance = axle_distance
        self._moves: deque[tuple[float, float, float, float]] = deque()
        """The seconds, the forward travel, and the least and most slip that no turn explains."""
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

    def judge(
        self, panorama: Panorama, moved: Displacement | None, ego: EgoMotion, seconds: float
    ) -> str:
        """The cause, if it is askew."""
        if moved and moved.is_scenery:
            self._unwitnessed_for = 0.0
            if moved.aside_deviation < _ROUGHEST * moved.shift.real:
                self._judge_yaw(moved, ego, seconds)
        elif self._is_only_knocked:
            self._unwitnessed_for += seconds
            if self._unwitnessed_for > _LONGEST_SUSPICION:
                self._yaw_fault, self._knocked = "", 0.0
        self._judge_tilt(panorama, seconds)
        return self._yaw_fault or self._tilt_fault

    def _judge_yaw(self, moved: Displacement, ego: EgoMotion, seconds: float) -> None:
        forward, moves = moved.shift.real, self._moves
        slip = moved.shift.imag - moved.turn * forward / 2
        swings = sorted(moved.turn * arm for arm in self._arms(ego))
        moves.append((seconds, forward, swings[0] - slip, swings[1] - slip))
        while len(moves) > 1 and _is_enough(list(moves)[1:]):
            moves.popleft()
        _, travel, *bounds = map(sum, zip(*moves, strict=True))
        if travel < _LEAST_TRAVEL:  # at the start that has to do, or a false BRAKE comes first
            return
        least, most = (atan2(bound, travel) for bound in bounds)
        if least > _MOST_YAW or most < -_MOST_YAW:
            self._knocked, self._is_only_knocked = (least + most) / 2, False
            self._yaw_fault = self._yaw_fault or _turned_by(self._knocked)
        elif max(-least, most) < _MOST_YAW and abs(least + most) / 2 < _HYSTERESIS * _MOST_YAW:
            self._yaw_fault, self._knocked = "", 0.0

    def _arms(self, ego: EgoMotion) -> tuple[float, float]:
        """How far ahead of the rear axle the LiDAR may be. It swings out by that in a turn."""
        stated = ego.velocity[1] / ego.yaw_rate if ego.velocity and ego.yaw_rate else 0.0
        if not _ARM_ERROR < stated < _ARMS[1]:
            return _ARMS
        shorter, longer = sorted((stated, self._axle_distance))
        return shorter - _ARM_ERROR, longer + _ARM_ERROR

    def _judge_tilt(self, panorama: Panorama, seconds: float) -> None:
        """A ramp or a verge lies on one side only. A tilt lowers one side as it lifts the other."""
        first, opposite = panorama.slope[::_SAMPLED].reshape(2, -1).tolist()
        pairs = zip(first, opposite, strict=True)
        tilts = sorted([abs(one - other) / 2 for one, other in pairs if abs(one + other) < _PLANAR])
        tilt = atan(tilts[len(tilts) * 3 // 4]) if len(tilts) > _PLANAR_SHARE * len(first) else None
        self._tilted_for = self._tilted_for + seconds if tilt and tilt > _MOST_TILT else 0.0
        if tilt and self._tilted_for >= _LEAST_TIME:
            self._tilt_fault = self._tilt_fault or f"askew: tilted by {degrees(tilt):.0f} degrees"
        elif tilt is not None and tilt < _HYSTERESIS * _MOST_TILT:
            self._tilt_fault = ""


def _turned_by(angle: float) -> str:
    return f"askew: turned by {degrees(angle):.0f} degrees"


def _is_enough(moves: Sequence[tuple[float, ...]]) -> bool:
    seconds, travel = (sum(move[column] for move in moves) for column in (0, 1))
    return seconds >= _LEAST_TIME and travel >= _LEAST_TRAVEL
