"""Which way is forward, by the cameras and by the scenery's motion.

A heading is the angle of the vehicle's forward direction in some level axes, rad.
"""

from collections.abc import Iterable, Mapping
from math import pi, radians, remainder, tau
from typing import NamedTuple

import numpy as np

from calibration._travel import Travel

# A camera that is named for the front looks that way to within the first angle, and one that is
# named for a corner or a side to within the second. One without such a name may look half aside.
_CENTRED, _SIDED, _UNNAMED = radians(10), radians(50), radians(30)
# Directions agree if the mean of their unit vectors is this long.
_AGREEING = 0.9
# Tyres slip, and scans are matched, to within this angle. In a bend, a LiDAR that is this far ahead
# of the rear axle also swings out, m.
_SLIP, _LONGEST_ARM = radians(3), 3.0
# Hardly anybody reverses faster, m/s, and an odometer that reads less tells no direction.
_FASTEST_REVERSE, _CREEPING = 6.0, 0.5
# Most mounts are square to the vehicle, and a measurement within this angle of that says so.
_SQUARE = radians(3)


class Heading(NamedTuple):
    angle: float
    tolerance: float
    witness: str

    def contradicts(self, angle: float, least: float = 0.0) -> bool:
        return abs(remainder(self.angle - angle, tau)) > max(self.tolerance, least)

    @property
    def squared(self) -> float:
        nearest = round(self.angle / (pi / 2)) * pi / 2
        return remainder(nearest if abs(self.angle - nearest) < _SQUARE else self.angle, tau)


class Step(NamedTuple):
    travel: Travel
    seconds: float
    odometer: float | None
    """The forward speed that was reported, m/s."""


def by_names(bearings: Mapping[str, float]) -> Heading | None:
    """Of the directions in which cameras look. `left` alone may be half of a stereo pair."""
    claims = {name: _claim(name) for name in bearings}
    centred = [name for name, claim in claims.items() if claim and not claim.imag]
    names = centred or [name for name, claim in claims.items() if claim]
    is_balanced = not sum(claims[name].imag for name in names)
    names = names if is_balanced else [name for name in names if claims[name].real]
    if not names:
        return None
    mean = np.mean([np.exp(1j * (bearings[name] - np.angle(claims[name]))) for name in names])
    if abs(mean) < (_AGREEING if centred else np.cos(_SIDED)):
        return None
    witness = f"the name{'s' * (len(names) > 1)} of {', '.join(names)}"
    return Heading(float(np.angle(mean)), _CENTRED if is_balanced else _SIDED, witness)


def by_cameras(bearings: Mapping[str, float]) -> Heading | None:
    """By their names, or else where all of them look."""
    if not bearings or (named := by_names(bearings)):
        return named if bearings else None
    mean = np.mean(np.exp(1j * np.array(list(bearings.values()))))
    aside = sum(_claim(name).imag for name in bearings) / len(bearings)
    if abs(mean) < _AGREEING or aside * mean.imag > np.cos(_SIDED):  # as their names say
        return None
    return Heading(float(np.angle(mean)), _UNNAMED, f"the view of {', '.join(bearings)}")


def by_travel(steps: Iterable[Step], assumed: float, is_guess: bool) -> Heading | None:
    """The first heading that confirms the `assumed` one, or that two steps agree on.

    The odometer's sign may be wrong, so it overturns only a heading that `is_guess`.
    """
    last = None
    for travel, seconds, odometer in steps:
        if not travel.distance:
            continue
        reverses, advances = ((odometer or 0.0) * sign > _CREEPING for sign in (-1, 1))
        tolerance = _SLIP + travel.error + _LONGEST_ARM * abs(travel.turn) / travel.distance
        found = Heading(travel.heading + pi * reverses, tolerance, "the scenery's motion")
        is_fast = travel.distance > _FASTEST_REVERSE * seconds and not reverses
        if found.contradicts(assumed, 0.75 * pi) and not (is_fast or (advances and is_guess)):
            continue  # it may be reversing
        if not found.contradicts(assumed):
            return found
        if last and not found.contradicts(last.angle, last.tolerance):
            return min(found, last, key=lambda each: each.tolerance)
        last = found
    return last if is_guess else None


def _claim(name: str) -> complex:
    """The direction that a camera's name stands for, as forward + i left, or zero."""

    def has(*words: str) -> bool:
        return any(word in name.lower() for word in words)

    return complex(has("front", "forward", "fwd") - has("rear", "back"), has("left") - has("right"))
