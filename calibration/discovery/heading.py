"""Works out which way is forward, from the cameras and from the direction of travel.

A heading is the angle of the vehicle's forward direction in the levelled axes of the scans. A
camera's bearing is the angle at which it looks in the same axes. Both are in rad.
"""

from collections.abc import Iterable, Mapping
from math import pi, radians, remainder, tau
from typing import NamedTuple

import numpy as np

from calibration.discovery.scan_matching import Travel

# The tolerance of a heading from cameras named for the front or rear, or for both sides alike.
_CENTRED_TOLERANCE = radians(10)
# The tolerance if the cameras are named more for one side than for the other.
_SIDE_TOLERANCE = radians(50)
# The tolerance if their names say nothing, since such a camera may look partly to the side.
_UNNAMED_TOLERANCE = radians(30)
# Directions agree if the mean of their unit vectors is at least this long.
_MIN_AGREEMENT = 0.9
# The direction of travel may be this far off, from tyre slip and from errors in scan matching.
_SLIP_ANGLE = radians(3)
# In a bend a LiDAR also swings out, by its distance from the rear axle. That is at most this, m.
_MAX_LEVER_ARM = 3.0
# Hardly anybody reverses faster, m/s.
_MAX_REVERSE_SPEED = 6.0
# The sign of a lower odometer reading does not tell the direction, m/s.
_MIN_ODOMETER_SPEED = 0.5
# Most mounts are square to the vehicle, so a heading this near to a right angle is snapped to it.
_SNAP_ANGLE = radians(3)


class Heading(NamedTuple):
    angle: float
    tolerance: float
    evidence: str
    """What the heading was derived from, in words for the user."""

    def contradicts(self, angle: float, min_tolerance: float = 0.0) -> bool:
        return abs(remainder(self.angle - angle, tau)) > max(self.tolerance, min_tolerance)

    @property
    def snapped(self) -> float:
        """The angle, rounded to a multiple of 90° if it is near one."""
        nearest = round(self.angle / (pi / 2)) * pi / 2
        return remainder(nearest if abs(self.angle - nearest) < _SNAP_ANGLE else self.angle, tau)


class Step(NamedTuple):
    """The motion between two sampled scans."""

    travel: Travel
    seconds: float
    odometer: float | None
    """The forward speed that was reported, m/s."""


def heading_by_names(bearings: Mapping[str, float]) -> Heading | None:
    """The heading at which the cameras look the way that their names say, such as `rear_left`.

    A plain `left` or `right` counts only if the sides balance, as it may be half of a stereo pair.
    """
    directions = {name: _named_direction(name) for name in bearings}
    centred = [name for name, direction in directions.items() if direction and not direction.imag]
    names = centred or [name for name, direction in directions.items() if direction]
    is_balanced = not sum(directions[name].imag for name in names)
    names = names if is_balanced else [name for name in names if directions[name].real]
    if not names:
        return None
    mean = np.mean([np.exp(1j * (bearings[name] - np.angle(directions[name]))) for name in names])
    if abs(mean) < (_MIN_AGREEMENT if centred else np.cos(_SIDE_TOLERANCE)):
        return None
    evidence = f"the name{'s' * (len(names) > 1)} of {', '.join(names)}"
    tolerance = _CENTRED_TOLERANCE if is_balanced else _SIDE_TOLERANCE
    return Heading(float(np.angle(mean)), tolerance, evidence)


def heading_by_cameras(bearings: Mapping[str, float]) -> Heading | None:
    """The heading by the cameras' names, or else the direction in which all of them look."""
    if not bearings:
        return None
    if named := heading_by_names(bearings):
        return named
    mean = np.mean(np.exp(1j * np.array(list(bearings.values()))))
    named_left = sum(_named_direction(name).imag for name in bearings) / len(bearings)
    # Cameras that look to the side that they are named for do not show where forward is.
    if abs(mean) < _MIN_AGREEMENT or named_left * mean.imag > np.cos(_SIDE_TOLERANCE):
        return None
    return Heading(float(np.angle(mean)), _UNNAMED_TOLERANCE, f"the view of {', '.join(bearings)}")


def heading_by_travel(steps: Iterable[Step], assumed: float, is_guess: bool) -> Heading | None:
    """The first direction of travel that confirms the `assumed` heading, or that two steps share.

    Travel against the assumed heading may be reversing. It counts only if it is too fast for that,
    or if the odometer reads forward and the assumption `is_guess`, because the odometer's sign may
    itself be wrong. If no two steps agree, the last one is still better than a guess.
    """
    last = None
    for travel, seconds, odometer in steps:
        if not travel.distance:
            continue
        reverses, advances = ((odometer or 0.0) * sign > _MIN_ODOMETER_SPEED for sign in (-1, 1))
        swing = _MAX_LEVER_ARM * abs(travel.turn) / travel.distance
        tolerance = _SLIP_ANGLE + travel.heading_error + swing
        found = Heading(travel.heading + pi * reverses, tolerance, "the scenery's motion")
        is_fast = travel.distance > _MAX_REVERSE_SPEED * seconds and not reverses
        if found.contradicts(assumed, 0.75 * pi) and not (is_fast or (advances and is_guess)):
            continue  # the vehicle may be reversing
        if not found.contradicts(assumed):
            return found
        if last and not found.contradicts(last.angle, last.tolerance):
            return min(found, last, key=lambda each: each.tolerance)
        last = found
    return last if is_guess else None


def _named_direction(name: str) -> complex:
    """The direction that a camera's name states, as forward + i left. Zero if it states none."""

    def has(*words: str) -> bool:
        return any(word in name.lower() for word in words)

    return complex(has("front", "forward", "fwd") - has("rear", "back"), has("left") - has("right"))
