"""Notices a LiDAR that has been knocked askew.

A vehicle drives where it points, and stands on the road. So the scenery must stream past along the
LiDAR's x axis, and the road around the wheels must be level.
"""

from collections import deque
from collections.abc import Sequence
from math import atan, atan2, degrees, radians
from typing import NamedTuple

from mlsf_core.types import EgoMotion
from mlsf_perception.odometry.odometry import Displacement
from mlsf_perception.odometry.panorama import Panorama

# Tyre slip and a mount's measuring error stay under these angles. A fault ends at two thirds.
_MAX_YAW, _MAX_TILT, _HYSTERESIS = radians(3), radians(4), 2 / 3
# The direction of travel is averaged over at least this time, s, and this distance, m.
_MIN_TIME, _MIN_TRAVEL = 0.25, 1.0
# A step is ignored if its direction is less certain, as at low speed or with a narrow view, rad.
_MAX_DIRECTION_STD = radians(2.5)
# No driver changes the yaw rate faster, rad/s².
_MAX_YAW_ACCELERATION = 0.5
# A knock may also have set the LiDAR straight, so without scenery its fault ends after this, s.
_KNOCK_TIMEOUT = 1.5
# The lever arm is the LiDAR's distance ahead of the rear axle. These are its limits on any vehicle,
# and its error where the odometer's sideways speed gives it, m.
_LEVER_ARMS, _LEVER_ARM_ERROR = (-0.5, 4.5), 0.3
# The ground is a plane if opposite slopes cancel to within this, in this share of the directions.
_PLANE_TOLERANCE, _PLANE_SHARE = 0.04, 0.6
# The tilt is measured in one of so many directions.
_DIRECTION_STRIDE = 16


class _Move(NamedTuple):
    seconds: float
    forward: float
    min_drift: float
    max_drift: float
    """The bounds on the travel to the right that the turn does not explain, m."""


class AlignmentCheck:
    def __init__(self, axle_distance: float) -> None:
        self._axle_distance = axle_distance
        self._moves: deque[_Move] = deque()
        self._yaw_fault = self._tilt_fault = ""
        self._yaw_error = self._seconds_tilted = self._seconds_without_scenery = 0.0
        self._is_unconfirmed = False
        """Whether the yaw error is known only from a knock, not from the direction of travel."""

    def detect_knock(
        self, moved: Displacement, yaw_rates: tuple[float, ...], seconds: float
    ) -> bool:
        """Whether the scene has turned more suddenly than any of the `yaw_rates` explains.

        If so, the unexplained angle is added to the yaw error.
        """
        angle = min((moved.turn - rate * seconds for rate in yaw_rates), key=abs)
        if abs(angle) < _MAX_YAW + _MAX_YAW_ACCELERATION * seconds**2:
            return False
        self._yaw_error += angle
        self._is_unconfirmed, self._seconds_without_scenery = True, 0.0
        self._moves.clear()
        self._yaw_fault = _turned_by(self._yaw_error) if abs(self._yaw_error) > _MAX_YAW else ""
        return True

    def judge(
        self, panorama: Panorama, moved: Displacement | None, ego: EgoMotion, seconds: float
    ) -> str:
        """The cause to report if the LiDAR is askew, or an empty string."""
        if moved and moved.is_scenery:
            self._seconds_without_scenery = 0.0
            if moved.lateral_std < _MAX_DIRECTION_STD * moved.shift.real:
                self._judge_yaw(moved, ego, seconds)
        elif self._is_unconfirmed:
            self._seconds_without_scenery += seconds
            if self._seconds_without_scenery > _KNOCK_TIMEOUT:
                self._yaw_fault, self._yaw_error = "", 0.0
        self._judge_tilt(panorama, seconds)
        return self._yaw_fault or self._tilt_fault

    def _judge_yaw(self, moved: Displacement, ego: EgoMotion, seconds: float) -> None:
        """Compares the recent direction of travel with the LiDAR's x axis."""
        forward, moves = moved.shift.real, self._moves
        sideways = moved.shift.imag - moved.turn * forward / 2
        # In a turn the LiDAR swings sideways by its lever arm, which is known only within bounds.
        swings = sorted(moved.turn * arm for arm in self._lever_arms(ego))
        moves.append(_Move(seconds, forward, swings[0] - sideways, swings[1] - sideways))
        while len(moves) > 1 and _is_long_enough(list(moves)[1:]):
            moves.popleft()
        total = _Move(*map(sum, zip(*moves, strict=True)))
        # At the start it does not wait for _MIN_TIME too, or a false BRAKE would come first.
        if total.forward < _MIN_TRAVEL:
            return
        least, most = atan2(total.min_drift, total.forward), atan2(total.max_drift, total.forward)
        if least > _MAX_YAW or most < -_MAX_YAW:
            self._yaw_error, self._is_unconfirmed = (least + most) / 2, False
            self._yaw_fault = self._yaw_fault or _turned_by(self._yaw_error)
        elif max(-least, most) < _MAX_YAW and abs(least + most) / 2 < _HYSTERESIS * _MAX_YAW:
            self._yaw_fault, self._yaw_error = "", 0.0

    def _lever_arms(self, ego: EgoMotion) -> tuple[float, float]:
        """The least and the greatest distance that the LiDAR may be ahead of the rear axle, m."""
        reported = ego.velocity[1] / ego.yaw_rate if ego.velocity and ego.yaw_rate else 0.0
        if not _LEVER_ARM_ERROR < reported < _LEVER_ARMS[1]:
            return _LEVER_ARMS
        shorter, longer = sorted((reported, self._axle_distance))
        return shorter - _LEVER_ARM_ERROR, longer + _LEVER_ARM_ERROR

    def _judge_tilt(self, panorama: Panorama, seconds: float) -> None:
        tilt = _tilt(panorama)
        self._seconds_tilted = self._seconds_tilted + seconds if tilt and tilt > _MAX_TILT else 0.0
        if tilt and self._seconds_tilted >= _MIN_TIME:
            self._tilt_fault = self._tilt_fault or f"askew: tilted by {degrees(tilt):.0f} degrees"
        elif tilt is not None and tilt < _HYSTERESIS * _MAX_TILT:
            self._tilt_fault = ""


def _tilt(panorama: Panorama) -> float | None:
    """The LiDAR's angle against the ground, rad, or None if the ground is no plane.

    A tilt lowers one side as much as it lifts the other, while a ramp or a verge is on one side.
    """
    first, opposite = panorama.slope[::_DIRECTION_STRIDE].reshape(2, -1).tolist()
    pairs = zip(first, opposite, strict=True)
    slopes = sorted([abs(a - b) / 2 for a, b in pairs if abs(a + b) < _PLANE_TOLERANCE])
    return atan(slopes[len(slopes) * 3 // 4]) if len(slopes) > _PLANE_SHARE * len(first) else None


def _turned_by(angle: float) -> str:
    return f"askew: turned by {degrees(angle):.0f} degrees"


def _is_long_enough(moves: Sequence[_Move]) -> bool:
    seconds, travel = sum(move.seconds for move in moves), sum(move.forward for move in moves)
    return seconds >= _MIN_TIME and travel >= _MIN_TRAVEL
