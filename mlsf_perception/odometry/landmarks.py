"""The upright surfaces of a panorama, each with the direction in which it fixes a position.

A wall says nothing of motion along itself, and a LiDAR samples it at places that travel with the
vehicle. So a surface counts only along its normal. A post that stands free counts both ways.
"""

import numpy as np

from mlsf_core.types import Array
from mlsf_perception.kernels import kernel

LANDMARK = np.dtype(
    [
        ("place", complex),
        ("normal", complex),  # of unit length
        ("variance", float),  # along the normal, m^2
        ("is_post", bool),
    ],
    align=True,
)
# Landmarks are this far apart, so that the car alongside does not outvote the street, m.
_SPACING = 0.25
# A surface's normal is fitted over this length to each side, m, and this many directions at most.
_FIT_LENGTH, _FIT_STEPS = 0.3, 12
# Neighbouring returns are of one surface within this distance, m, and this share of their range,
# which allows for a wall that is seen at 8°.
_JOINED, _JOINED_GROWTH = 0.08, 0.05
# A coarse LiDAR leaves this many directions empty between two of its rays.
_SKIPPED = 2
_POST_WIDTH = 0.5
# Within this range a post covers three directions at least, m. Less is a droplet or a leaf.
_NEAR = 12.0
# The standard deviation of a return's place, m, and its growth with range, m/m.
_NOISE, _NOISE_GROWTH = 0.03, 0.001


@kernel
def find_landmarks(uprights: Array, landmarks: Array) -> int:
    """Fills `landmarks` from a panorama's uprights, and returns how many there are."""
    places = uprights.view(np.complex128).reshape(-1, 2)
    count, last = 0, np.zeros(2, np.complex128)
    for direction in range(len(places)):
        for row in range(2):
            place = places[direction, row]
            if np.isnan(place.real) or _square(place - last[row]) < _SPACING**2:
                continue
            if _describe(places, direction, place, landmarks, count):
                last[row], count = place, count + 1
    return count


@kernel
def _describe(places: Array, direction: int, place: complex, landmarks: Array, row: int) -> bool:
    """Follows the surface to both sides. False if too little of it is seen."""
    distance = np.sqrt(_square(place))
    joined = (_JOINED + _JOINED_GROWTH * distance) ** 2
    total, squares, powers, count, free_ends, ends = 0j, 0.0, 0j, 1, 0, 0j
    for side in (-1, 1):
        current, at = place, direction
        for step in range(_FIT_STEPS):
            at, following = _neighbour(places, at, side, current)
            if not _square(following - current) < joined:
                free_ends += not _square(following) < _square(current)
                break
            current, offset = following, following - place
            total, squares, powers = total + offset, squares + _square(offset), powers + offset**2
            count += 1
            if step and _square(offset) > _FIT_LENGTH**2:
                break
        ends += side * current
    centre, landmark = total / count, landmarks[row]
    spread, elongation = squares / count - _square(centre), powers / count - centre**2
    length = np.sqrt(_square(elongation))
    landmark.variance = (_NOISE + _NOISE_GROWTH * distance) ** 2
    landmark.is_post = free_ends == 2 and _square(ends) < _POST_WIDTH**2
    if count < 3 and distance < _NEAR:
        return False
    if landmark.is_post:
        landmark.place, landmark.normal = place + centre, 1 + 0j
        landmark.variance += (_NOISE_GROWTH * distance) ** 2 + spread
        return True
    if count < 3 or not length:
        return False
    # The mean of the squared offsets points at twice the angle of their principal axis.
    landmark.place, landmark.normal = place, 1j * np.sqrt(elongation / length)
    landmark.variance += (spread - length) / 2
    return True


@kernel
def _neighbour(places: Array, direction: int, side: int, place: complex) -> tuple[int, complex]:
    """The next direction with an upright, and of its two the one nearer to `place`; or NaN."""
    for _ in range(_SKIPPED + 1):
        direction += side
        direction = 0 if direction == len(places) else direction + len(places) * (direction < 0)
        near, far = places[direction, 0], places[direction, 1]
        if not np.isnan(near.real):
            return direction, far if _square(far - place) < _square(near - place) else near
    return direction, complex(np.nan, np.nan)


@kernel
def _square(vector: complex) -> float:
    return vector.real**2 + vector.imag**2
