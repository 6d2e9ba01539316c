"""The space in which the gaps between a surface's points are the same at every range."""

import numpy as np

from mlsf_core.types import Array
from mlsf_perception.compiled import kernel

# At this range the neighbourhood is twice as wide, and four times as deep: a car's rear window and
# its side, which rays graze, lie well behind its bumper, m.
_DOUBLING_RANGE = 100.0
# Its height starts at twice the radius and grows by one radius over this range. That spans the 2°
# between the beams of a 16-beam LiDAR, m.
_TALLNESS, _TALLER_EVERY = 2.0, 10.0


@kernel
def range_scaled(points: Array) -> Array:
    """Shrinks the points towards the LiDAR, the more the farther they are."""
    scaled = np.empty((len(points), 3))
    for i in range(len(points)):
        x, y, z = points[i, 0], points[i, 1], points[i, 2]
        distance = np.sqrt(x * x + y * y)
        shrink = 1 / (1 + distance / _DOUBLING_RANGE)
        scaled[i, 0], scaled[i, 1] = x * shrink, y * shrink
        scaled[i, 2] = z / (_TALLNESS + distance / _TALLER_EVERY)
    return scaled
