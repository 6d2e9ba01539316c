"""Where the vehicle is going, if the driver holds the wheel still."""

from cmath import rect
from dataclasses import dataclass
from math import atan2, hypot, inf, radians, sin

import numpy as np

from calibration.rig import Vehicle
from mlsf_core.types import Array, EgoMotion, Vector2
from mlsf_perception.kernels import kernel, kernel_input

# No car turns tighter than a 4 m radius; more is a gyro's noise over a speed near zero.
_MAX_CURVATURE = 0.25
# Beyond this much of a turn, a driver is unwinding the wheel and the arc says nothing.
_MAX_TURN = radians(45)
# Bends the path by half a millimetre in 100 m.
_STRAIGHT = 1e-7
_OUTLINE_STEPS = 16


@dataclass(frozen=True)
class DrivingPath:
    """The arc that the middle of the bumper follows. Places on it are `along` and `across`."""

    start: Vector2
    width: float
    heading: float = 0.0
    curvature: float = 0.0

    @classmethod
    def of(cls, vehicle: Vehicle, ego: EgoMotion) -> "DrivingPath":
        start = (vehicle.front, vehicle.centre_y)
        if ego.velocity is None or ego.velocity[0] <= 0:
            return cls(start, vehicle.width)
        forward, left = ego.velocity
        curvature = min(max(ego.yaw_rate / hypot(forward, left), -_MAX_CURVATURE), _MAX_CURVATURE)
        # In a turn the bumper swings out, being ahead of the point whose velocity is known.
        heading = atan2(left / forward + curvature * vehicle.front, 1.0)
        return cls(start, vehicle.width, heading, curvature)

    @property
    def reach(self) -> float:
        """How far along the arc is believed."""
        return _MAX_TURN / abs(self.curvature) if self.curvature else inf

    def locate(self, points: Array) -> tuple[Array, Array]:
        """How far (N, 2 or more) points are along the path, and to the left of its middle."""
        start, turn = complex(*self.start), rect(1, -self.heading)
        return _locate(kernel_input(points, float), start, turn, float(self.curvature))

    def place(self, along: float, across: float) -> Vector2:
        """The inverse of `locate`."""
        offset = self._chord(along) + 1j * rect(across, self.direction(along))
        return self.start[0] + offset.real, self.start[1] + offset.imag

    def direction(self, along: float) -> float:
        return self.heading + self.curvature * along

    def outline(self, length: float) -> tuple[Vector2, ...]:
        """Out along the right edge and back along the left."""
        steps = _OUTLINE_STEPS if abs(self.curvature) >= _STRAIGHT else 1
        marks = [min(length, self.reach) * step / steps for step in range(steps + 1)]
        start, right, left = complex(*self.start), [], []
        for along in marks:
            middle = start + self._chord(along)
            aside = 1j * rect(self.width / 2, self.heading + self.curvature * along)
            right.append(middle - aside)
            left.append(middle + aside)
        return tuple([(corner.real, corner.imag) for corner in right + left[::-1]])

    def _chord(self, along: float) -> complex:
        """From the start to the path's middle."""
        half = self.curvature * along / 2
        return rect(along * (sin(half) / half if half else 1.0), self.heading + half)


@kernel
def _locate(points: Array, start: complex, turn: complex, bend: float) -> tuple[Array, Array]:
    along, across = np.empty(len(points)), np.empty(len(points))
    for index in range(len(points)):
        place = (complex(points[index, 0], points[index, 1]) - start) * turn
        along[index], across[index] = place.real, place.imag
        if abs(bend) >= _STRAIGHT:
            ahead, inward = bend * place.real, 1 - bend * place.imag
            along[index] = np.arctan2(ahead, inward) / bend
            across[index] = (1 - np.sqrt(ahead**2 + inward**2)) / bend
    return along, across
