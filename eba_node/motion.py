"""What is believed of an object's motion, along the driving path and across it."""

from dataclasses import dataclass, replace
from math import cos, hypot, sin, sqrt

import numpy as np

from mlsf_core.types import Array, Object3D, Sensor

# A standing object's box shifts as the view of it changes, which reads as up to this speed, m/s.
_STANDING_SPEED = 0.5
# What seems to move away this fast is not taken for a wall, however rough the estimate, m/s.
_DRIVING = 3.0
# Traffic that follows its lane still seems to cross the path by this share of its speed, since
# the lane and the path differ by a few degrees.
_LANE_KEEPING = 0.06
# What is askew of the path by more than this tangent, 30°, crosses it.
_CROSSING = 0.58
# Less is lifting off the throttle, or the tracker's noise, m/s².
_MIN_BRAKING = 1.0
# Tyres give no more, m/s².
_MAX_BRAKING = 9.0
# A track that gathers speed faster than this is jumping from one thing to another, m/s².
_MAX_SPEEDING_UP = 4.5
# A velocity that is known no better cannot tell a hit from a miss, a second later, m/s.
_MAX_ACROSS_STD = 1.0
# A LiDAR's track whose speed is known no better has gone unseen, and only carries on braking, m/s.
_COASTING = 0.8
# A tracker's acceleration lags, so whoever brakes may be braking this much harder already.
_BRAKING_RESERVE = 1.15


@dataclass(frozen=True)
class Motion:
    """Traffic follows the road, so a car ahead in a bend has no speed across the path."""

    along: float = 0.0
    across: float = 0.0
    braking: float = 0.0
    along_std: float = 0.0
    """The standard deviation of the speed along."""
    settled: bool = True
    """It is known well enough to raise an alert about what is not in the way yet."""
    across_std: float = 0.0
    """The standard deviation of the speed across."""

    @property
    def is_oncoming(self) -> bool:
        return abs(self.across) < -self.along * _CROSSING

    @classmethod
    def of(cls, item: Object3D, direction: float) -> "Motion":
        """`direction` is the path's, where the object is. What noise can explain counts as zero."""
        x, y, (vx, vy), (ax, ay) = cos(direction), sin(direction), item.velocity, item.acceleration
        along, across = vx * x + vy * y, vy * x - vx * y
        xx, xy, yy = item.covariance[10], item.covariance[11], item.covariance[15]
        variance = xx * x * x + 2 * xy * x * y + yy * y * y
        along_std, across_std = sqrt(max(variance, 0)), sqrt(max(xx + yy - variance, 0))
        gain = ax * vx + ay * vy
        settled = across_std < _MAX_ACROSS_STD and gain <= _MAX_SPEEDING_UP * hypot(along, across)
        if abs(across) < max(_STANDING_SPEED, across_std, _LANE_KEEPING * abs(along)):
            across = 0.0
        if abs(along) < max(_STANDING_SPEED, along_std) and along < _DRIVING:
            return cls(0.0, across, 0.0, along_std, settled, across_std)
        braking = -(ax * x + ay * y) * (1 if along > 0 else -1)
        is_coasting = Sensor.LIDAR in item.sensors and along_std > _COASTING
        is_believed = settled and not is_coasting and braking > _MIN_BRAKING
        braking = min(braking, _MAX_BRAKING) if is_believed else 0.0
        return cls(along, across, braking, along_std, settled, across_std)

    def at_worst(self) -> "Motion":
        """The lowest speed that a receding object may have, for planning the stop."""
        slower = self.along - min(self.along_std / 2, _STANDING_SPEED)
        return replace(self, along=slower, braking=self.braking * _BRAKING_RESERVE)

    def travel(self, times: Array) -> Array:
        """Along the path. What brakes comes to a stop and stays there."""
        if not (self.braking and self.along):
            return self.along * times
        stop = abs(self.along) / self.braking
        moving = np.minimum(times, stop)
        return self.along * moving * (1 - moving / stop / 2)
