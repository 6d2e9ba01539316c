"""Tells a box's motion from a change in what is visible of it.

Motion shifts both ends of a box alike. When one end moves and the other does not, a part has come
into view, gone out of it, split off or merged, and only the end that stayed tells the motion.
"""

from cmath import phase
from math import floor, pi
from typing import Any

import numpy as np

from mlsf_core.geometry import PERSON_LENGTH
from mlsf_core.types import Array, Vector2
from mlsf_perception.kernels import kernel

# An end within about this distance of its prediction is taken to be the same end, m.
_END_NOISE = 0.2
# How much more often the face towards the sensor is a true face than the end behind it.
_NEAR_ODDS = 10.0
# The share of a change in length that is left as doubt about the motion: when it is measured at
# the face towards the sensor, and when anywhere else.
_NEAR_DOUBT, _OTHER_DOUBT = 0.1, 0.5
# The weight of the outline's recent changes beside the present one.
_RESTLESS_SHARE = 0.4
# No road user is longer, so such a box ends where the view of it does, m.
_LONGEST = 20.0
# A stride's length, m, and the share of a change in such a box's size that is left as doubt.
_SLIGHT, _SLIGHT_DOUBT = 1.1, 0.4


@kernel
def compare(
    observations: Array, columns: Array, tracks: Array, rows: Array, at_rest: bool
) -> tuple[Array, Array, Array]:
    """Boxes with their tracks' predictions, or with their resting places, pair by pair.

    Returns how far each object is from there (the rest of the shift is reshaping), how far its
    outline has changed, and the (2, 2) covariance that reshaping, now and of late, adds.
    """
    count = len(rows)
    motion, change, doubt = np.empty(count, np.complex128), np.zeros(count), np.zeros((count, 2, 2))
    for pair in range(count):
        seen, track = observations[columns[pair]], tracks[rows[pair]]
        expected = track.rest if at_rest else complex(track.mean[0], track.mean[1])
        motion[pair] = shift = seen.centre - expected
        if is_slight(seen.size) and is_slight(track.size):
            motion[pair], change[pair] = _compare_slight(seen, track, shift, doubt[pair])
            continue
        old_heading, swapped = aligned(track.heading, seen.heading)
        for side in range(2):
            turn = 1j if side else 1 + 0j
            axis, half = seen.heading * turn, seen.size[side] / 2
            old_half = track.size[side ^ swapped] / 2
            stretch = axis * half - old_heading * turn * old_half
            along, facing = (shift * axis.conjugate()).real, facing_sensor(seen.centre, axis, half)
            anchor, variance = _measure(along, half - old_half, facing, track.restlessness)
            is_side_on = 2 * abs((seen.centre * axis.conjugate()).real) < abs(seen.centre)
            is_even = abs(half - old_half) > max(3 * abs(along), _END_NOISE)
            if is_side_on and is_even and 2 * max(half, old_half) < PERSON_LENGTH:
                anchor = 0.0  # a bicycle's wheels come and go at both ends at once
            variance += half**2 if 2 * half > _LONGEST else 0.0
            motion[pair] += anchor * stretch
            change[pair] += abs(stretch)
            doubt[pair, 0, 0] += variance * axis.real**2
            doubt[pair, 1, 1] += variance * axis.imag**2
            doubt[pair, 0, 1] += variance * axis.real * axis.imag
        doubt[pair, 1, 0] = doubt[pair, 0, 1]
    return motion, change, doubt


@kernel
def is_slight(size: Array) -> bool:
    """Whether a box is a person's size: seen whole, with a heading that is only noise."""
    return bool(max(size[0], size[1]) < _SLIGHT)


@kernel
def _compare_slight(seen: Any, track: Any, shift: complex, doubt: Array) -> tuple[complex, float]:
    """By the middle of the side that faces the sensor. Fills in `doubt`."""
    sight = seen.centre / max(abs(seen.centre), 1e-6)
    deeper = _reach(seen.size, seen.heading, sight) - _reach(track.size, track.heading, sight)
    aside = 1j * sight
    wider = _reach(seen.size, seen.heading, aside) - _reach(track.size, track.heading, aside)
    doubt[0, 0] = doubt[1, 1] = _SLIGHT_DOUBT**2 * (deeper**2 + wider**2)
    return shift - deeper * sight, abs(wider)


@kernel
def _reach(size: Array, heading: complex, direction: complex) -> float:
    """From a box's centre to its outline's end in that direction."""
    skew = heading * direction.conjugate()
    return float(size[0] * abs(skew.real) + size[1] * abs(skew.imag)) / 2


@kernel
def _measure(along: float, growth: float, facing: float, restlessness: float) -> Vector2:
    """Where on an axis to measure, from -1 to 1, and the variance that is left there.

    That is at the end which best kept to its prediction.
    """
    upper, lower = (along + growth) ** 2 + _END_NOISE**2, (along - growth) ** 2 + _END_NOISE**2
    odds = (lower / upper) ** 2 * _NEAR_ODDS**facing
    anchor = (odds - 1) / (odds + 1)
    share = _OTHER_DOUBT + (_NEAR_DOUBT - _OTHER_DOUBT) * max(anchor * facing, 0.0)
    variance = share**2 * (growth**2 + _RESTLESS_SHARE * restlessness)
    # If even the better end is off, it may have changed as much as the other.
    return anchor, variance + min((along + anchor * growth) ** 2, growth**2)


# bodies.py compiles the next two into its own cache, so edit that file whenever they change.


@kernel
def aligned(heading: complex, reference: complex) -> tuple[complex, int]:
    """A box's heading from the side nearest to `reference`; and 1 if that swaps its sides."""
    # Fitted yaws come in steps, so a tie at 45 degrees is common. Rounding must not decide it.
    quarters = floor(phase(reference * heading.conjugate()) / (pi / 2) + 0.500001)
    return heading * (1 + 0j, 1j, -1 + 0j, -1j)[quarters % 4], quarters % 2


@kernel
def facing_sensor(centre: complex, axis: complex, half: float) -> float:
    """The box's point nearest to the sensor, from -1 to 1 along one of its axes."""
    return min(max(-(centre * axis.conjugate()).real / half, -1.0), 1.0)
