"""A region of interest: the part of the road ahead in which objects are looked for.

In each direction it reaches from the LiDAR to some range. So the ground is followed from the
wheels on as in a whole scan, and whatever hides an object of the region is in it too.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from mlsf_core.tables import as_table
from mlsf_core.types import Array, Scan, Vector2
from mlsf_perception.kernels import kernel, kernel_input

# Of the half plane ahead. They are the ground's sectors.
_DIRECTIONS = 128
# An edge is walked in steps of this length at most, m.
_STEP = 1.0


@dataclass(frozen=True, eq=False)
class Region:
    """It starts empty."""

    squared_ranges: Array = field(default_factory=lambda: np.zeros(_DIRECTIONS + 1, np.float32))

    def along(
        self, start: Vector2, heading: float, curvature: float, widths: Sequence[Vector2]
    ) -> "Region":
        """This region, and what a corridor along an arc has ahead of the LiDAR.

        `widths` are pairs of a distance along the arc and the corridor's half width there.
        """
        ranges, profile = self.squared_ranges.copy(), as_table([*widths, (widths[-1][0], 0.0)], 2)
        for side in (-1.0, 1.0):
            _extend(ranges, complex(*start), float(heading), float(curvature), profile, side)
        return Region(ranges)

    def crop(self, scan: Scan) -> Scan:
        return _inside(kernel_input(scan, np.float32), self.squared_ranges)


@kernel
def _direction(x: np.float32, y: np.float32) -> np.uint32:
    """From 0 on the right to _DIRECTIONS on the left, for a place ahead. 0 for NaN."""
    direction = (np.float32(1) + y / (x + abs(y))) * np.float32(_DIRECTIONS // 2)
    return np.uint32(direction if direction >= 0 else np.float32(0))


@kernel
def _extend(
    ranges: Array, start: complex, heading: float, curvature: float, profile: Array, side: float
) -> None:
    """Walks along one edge of a corridor, and lets each direction that it passes reach it."""
    along, last, last_square = 0.0, -1, 0.0
    centre, tangent = start, np.exp(1j * heading)
    for row in range(1, len(profile)):
        (first, first_width), (end, end_width) = profile[row - 1], profile[row]
        steps = int(np.hypot(end - first, end_width - first_width) / _STEP) + 1
        for step in range(steps + 1):
            length = first + (end - first) * step / steps - along
            half_turn = np.exp(0.5j * curvature * length) if curvature else 1 + 0j
            along, centre = along + length, centre + length * tangent * half_turn
            tangent *= half_turn * half_turn
            width = first_width + (end_width - first_width) * step / steps
            place = centre + 1j * side * width * tangent
            x, y = max(place.real, 1e-3), place.imag
            direction, square = int(_direction(np.float32(x), np.float32(y))), x * x + y * y
            last = direction if last < 0 else last
            for passed in range(min(last, direction), max(last, direction) + 1):
                ranges[passed] = max(ranges[passed], square, last_square)
            last, last_square = direction, square


@kernel
def _inside(scan: Scan, squared_ranges: Array) -> Scan:
    values, points = scan.ravel(), scan.ravel().view(np.complex128)  # a point moves as one number
    kept, count = np.empty_like(points), 0
    for i in range(len(points)):
        x = values[4 * i]
        if x > 0:
            y = values[4 * i + 1]
            if x * x + y * y <= squared_ranges[_direction(x, y)]:
                kept[np.uint32(count)] = points[i]
                count += 1
    return kept[:count].view(np.float32).reshape(-1, 4)
