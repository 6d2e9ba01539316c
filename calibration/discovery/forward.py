"""Which way is forward, by the cameras and by the scenery's motion.

Two scans are drawn from above, and laid on each other by cross-correlation for each small turn.

A heading is the angle of the vehicle's forward direction in some level axes, rad.
"""

from collections.abc import Iterable, Mapping
from math import pi, radians, remainder, tau
from typing import NamedTuple

import numpy as np

from mlsf_core.types import Array

_CELL, _CELLS = 0.25, 256
# What stands this high is neither the road nor a crown that sways. Nearer is the vehicle, m.
_HEIGHTS, _NEAREST = (0.5, 4.0), 3.0
_TURN_STEP = np.radians(0.5)
_TURNS = np.arange(-10, 11) * _TURN_STEP
# A shorter travel has no clear direction, m.
_LEAST_TRAVEL = 3 * _CELL
# The best shift stands out from all others by so many standard deviations, and from the best one
# that is elsewhere by this factor.
_CLEAR_PEAK, _LEAD = 12.0, 1.3
# What has moved is scenery if this many cells do so on each side, further out than the next lane.
_WITNESSES, _NEXT_LANE = 8, 4.5


class Travel(NamedTuple):
    heading: float
    """Of the way, in the scans' axes, rad."""
    distance: float
    turn: float
    error: float = 0.0
    """How far off the heading may be."""


STANDSTILL = Travel(0.0, 0.0, 0.0)


def find_travel(earlier: Array, later: Array) -> Travel | None:
    """Of (N, 3) points whose z is the height above the road. None if it is in doubt."""
    before, after = _uprights(earlier), _uprights(later)
    if min(len(before), len(after)) < 2 * _WITNESSES:
        return None
    known = _drawn(before)
    spectrum = np.fft.rfft2(known)

    def correlation(turn: float) -> Array:
        product = spectrum * np.fft.rfft2(_drawn(after * np.exp(1j * turn))).conj()
        # Whitened, or a long wall would fit every travel along it.
        return np.fft.fftshift(np.fft.irfft2(product / np.sqrt(np.abs(product) + 1e-9)))

    if _is_clear(unturned := correlation(0.0)) and abs(_peak(unturned)) < _LEAST_TRAVEL:
        return STANDSTILL
    turn, scores = max(((t, correlation(t)) for t in _TURNS), key=lambda each: each[1].max())
    shift = _peak(scores)
    if not _is_clear(scores) or abs(shift) < _LEAST_TRAVEL or abs(turn) == _TURNS[-1]:
        return None
    moved = after * np.exp(1j * turn) + shift
    has_moved = (known[_cells(moved)] > 0) & (known[_cells(after)] == 0)
    aside = (moved[has_moved] * abs(shift) / shift).imag
    if min(np.sum(aside > _NEXT_LANE), np.sum(aside < -_NEXT_LANE)) < _WITNESSES:
        return None
    # Through a narrow view, a turn looks like a step aside. The shift is a chord of the bend.
    error = 2 * _TURN_STEP * abs(moved[has_moved].mean()) / abs(shift)
    return Travel(float(np.angle(shift)) - turn / 2, abs(shift), turn, float(error))


def _uprights(points: Array) -> Array:
    """As x + iy, one for each half cell."""
    places = points[(points[:, 2] > _HEIGHTS[0]) & (points[:, 2] < _HEIGHTS[1])] @ (1, 1j, 0)
    places = places[(np.abs(places) > _NEAREST) & (np.abs(places) < _CELL * _CELLS / 2)]
    return np.asarray(places[np.unique(np.round(places * 2 / _CELL), return_index=True)[1]])


def _cells(places: Array) -> tuple[Array, Array]:
    rows, columns = np.round(np.array([places.real, places.imag]) / _CELL).astype(int) % _CELLS
    return rows, columns


def _drawn(places: Array) -> Array:
    picture = np.zeros((_CELLS, _CELLS), np.float32)
    picture[_cells(places)] = 1
    return picture


def _around_peak(scores: Array, reach: int) -> tuple[Array, Array]:
    row, column = np.unravel_index(scores.argmax(), scores.shape)
    rows, columns = np.mgrid[-reach : reach + 1, -reach : reach + 1]
    return (rows + row) % _CELLS, (columns + column) % _CELLS


def _peak(scores: Array) -> complex:
    """The best shift, to a fraction of a cell, m."""
    rows, columns = _around_peak(scores, 1)
    middle = np.average(rows + 1j * columns, weights=scores[rows, columns].clip(1e-12) ** 2)
    return complex(middle - (1 + 1j) * _CELLS / 2) * _CELL


def _is_clear(scores: Array) -> bool:
    elsewhere = scores.copy()
    elsewhere[_around_peak(scores, 2)] = 0
    return bool(scores.max() > max(_CLEAR_PEAK * scores.std(), _LEAD * elsewhere.max()))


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
