"""Which way a LiDAR travels, by the scenery's motion. Unlike odometry, it assumes no forward axis.

Two scans are drawn from above, and laid on each other by cross-correlation for each small turn.
"""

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
