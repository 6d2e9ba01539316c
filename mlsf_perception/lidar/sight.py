"""Whether a point ahead hangs free, judged by the rays next to it."""

import numpy as np

from mlsf_core.types import Array, Scan
from mlsf_perception.compiled import kernel

# A line of sight is this high, and reaches this far to each side, rad: two rays of one beam.
_SIGHT = 0.007
# Rows repeat, 25° apart.
_COLUMNS, _ROWS = 256, 64
_SIGHTS = _COLUMNS * _ROWS
# A ray that ends this near to a point's range has met the same surface, m.
_SAME_SURFACE = 0.3


@kernel
def is_passed(places: Array, scan: Scan) -> Array:
    """Whether rays go by on both sides of each place, and none but its own ends there.

    At an edge, or on a flank that is seen at a glancing angle, they go by on one side only.
    """
    # Each place is chained into its own line of sight and the two beside it.
    first, following = np.full(_SIGHTS, -1, np.int32), np.empty(3 * len(places), np.int32)
    leans, ranges, nearest = np.empty(len(places)), np.empty(len(places)), np.inf
    for k in range(len(places)):
        sight, leans[k], ranges[k] = _line_of_sight(places[k, 0], places[k, 1], places[k, 2])
        nearest = min(nearest, ranges[k] - _SAME_SURFACE)
        for side in range(3):
            beside = (sight + side - 1) % _SIGHTS
            following[3 * k + side], first[beside] = first[beside], 3 * k + side
    passing, stopped = np.zeros((len(places), 2), np.int32), np.zeros(len(places), np.int32)
    for i in range(len(scan)):
        x, y, z = np.float64(scan[i, 0]), np.float64(scan[i, 1]), np.float64(scan[i, 2])
        if (x > 0) & (x * x + y * y > nearest**2):
            sight, lean, distance = _line_of_sight(float(x), float(y), float(z))
            link = first[sight]
            while link >= 0:
                k, link = link // 3, following[link]
                if abs(lean - leans[k]) < _SIGHT:
                    passing[k, int(lean > leans[k])] += distance > ranges[k] + _SAME_SURFACE
                    stopped[k] += abs(distance - ranges[k]) <= _SAME_SURFACE
    return (passing[:, 0] > 0) & (passing[:, 1] > 0) & (stopped <= 1)


@kernel
def _line_of_sight(x: float, y: float, z: float) -> tuple[int, float, float]:
    """Its number, its lean from -1 (right) to 1 (left), and the range."""
    distance, lean = np.sqrt(x * x + y * y), y / (x + abs(y))
    row, column = int(np.floor(z / (distance * _SIGHT))), int((1 + lean) * (_COLUMNS / 2))
    return (row * _COLUMNS + column) % _SIGHTS, lean, distance
