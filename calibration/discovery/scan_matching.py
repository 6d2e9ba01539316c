"""Measures the vehicle's travel between two scans, with no knowledge of which way is forward.

Both scans are drawn as bird's-eye occupancy grids. For each of a few small rotations, the shift
between the grids is found by cross-correlation in the frequency domain.
"""

from typing import NamedTuple

import numpy as np

from mlsf_core.types import Array

# The side of a cell in m, and the number of cells along a side of the grid.
_CELL_SIZE, _GRID_SIZE = 0.25, 256
# Only points between these heights are used, which leaves out the road and swaying tree tops, m.
_HEIGHTS = (0.5, 4.0)
# Nearer points are the vehicle itself, m.
_MIN_RANGE = 3.0
_TURN_STEP = np.radians(0.5)
_TURNS = np.arange(-10, 11) * _TURN_STEP
# A shorter travel has no clear direction, m.
_MIN_TRAVEL = 3 * _CELL_SIZE
# The correlation's peak must be this many standard deviations high, and this many times as high as
# any other peak.
_MIN_PEAK_STDS, _MIN_PEAK_RATIO = 12.0, 1.3
# To rule out passing traffic, this many points must move alike on each side of the vehicle, further
# out than the next lane, m.
_MIN_POINTS_PER_SIDE, _NEXT_LANE = 8, 4.5


class Travel(NamedTuple):
    heading: float
    """The direction of travel in the scans' axes, rad."""
    distance: float
    turn: float
    """The change of yaw, rad."""
    heading_error: float
    """How far off the heading may be, rad."""


STANDSTILL = Travel(0.0, 0.0, 0.0, 0.0)


def find_travel(earlier: Array, later: Array) -> Travel | None:
    """The travel between two scans, or None if the match is not clear.

    Takes (N, 3) points whose z is the height above the road.
    """
    before, after = _structure_points(earlier), _structure_points(later)
    if min(len(before), len(after)) < 2 * _MIN_POINTS_PER_SIDE:
        return None
    occupied = _occupancy(before)
    spectrum = np.fft.rfft2(occupied)

    def correlation(turn: float) -> Array:
        product = spectrum * np.fft.rfft2(_occupancy(after * np.exp(1j * turn))).conj()
        # Without whitening the spectrum, a long wall would fit every shift along it.
        return np.fft.fftshift(np.fft.irfft2(product / np.sqrt(np.abs(product) + 1e-9)))

    if _has_clear_peak(unturned := correlation(0.0)) and abs(_peak_shift(unturned)) < _MIN_TRAVEL:
        return STANDSTILL
    turn, scores = max(((t, correlation(t)) for t in _TURNS), key=lambda each: each[1].max())
    shift = _peak_shift(scores)
    if not _has_clear_peak(scores) or abs(shift) < _MIN_TRAVEL or abs(turn) == _TURNS[-1]:
        return None
    moved = after * np.exp(1j * turn) + shift
    has_moved = (occupied[_cells(moved)] > 0) & (occupied[_cells(after)] == 0)
    lateral = (moved[has_moved] * abs(shift) / shift).imag
    if min(np.sum(lateral > _NEXT_LANE), np.sum(lateral < -_NEXT_LANE)) < _MIN_POINTS_PER_SIDE:
        return None
    # In a narrow field of view, a small turn looks like a shift to the side.
    error = 2 * _TURN_STEP * abs(moved[has_moved].mean()) / abs(shift)
    # The shift is a chord of the bend, so its direction includes half of the turn.
    return Travel(float(np.angle(shift)) - turn / 2, abs(shift), turn, float(error))


def _structure_points(points: Array) -> Array:
    """The points of walls, posts and the like as x + iy, thinned to one for each half cell."""
    positions = points[(points[:, 2] > _HEIGHTS[0]) & (points[:, 2] < _HEIGHTS[1])] @ (1, 1j, 0)
    ranges = np.abs(positions)
    positions = positions[(ranges > _MIN_RANGE) & (ranges < _CELL_SIZE * _GRID_SIZE / 2)]
    _, firsts = np.unique(np.round(positions * 2 / _CELL_SIZE), return_index=True)
    return np.asarray(positions[firsts])


def _cells(positions: Array) -> tuple[Array, Array]:
    in_cells = np.array([positions.real, positions.imag]) / _CELL_SIZE
    rows, columns = np.round(in_cells).astype(int) % _GRID_SIZE
    return rows, columns


def _occupancy(positions: Array) -> Array:
    grid = np.zeros((_GRID_SIZE, _GRID_SIZE), np.float32)
    grid[_cells(positions)] = 1
    return grid


def _around_peak(scores: Array, radius: int) -> tuple[Array, Array]:
    row, column = np.unravel_index(scores.argmax(), scores.shape)
    rows, columns = np.mgrid[-radius : radius + 1, -radius : radius + 1]
    return (rows + row) % _GRID_SIZE, (columns + column) % _GRID_SIZE


def _peak_shift(scores: Array) -> complex:
    """The shift that correlates best, as x + iy and to a fraction of a cell, m."""
    rows, columns = _around_peak(scores, 1)
    middle = np.average(rows + 1j * columns, weights=scores[rows, columns].clip(1e-12) ** 2)
    return complex(middle - (1 + 1j) * _GRID_SIZE / 2) * _CELL_SIZE


def _has_clear_peak(scores: Array) -> bool:
    elsewhere = scores.copy()
    elsewhere[_around_peak(scores, 2)] = 0
    threshold = max(_MIN_PEAK_STDS * scores.std(), _MIN_PEAK_RATIO * elsewhere.max())
    return bool(scores.max() > threshold)
