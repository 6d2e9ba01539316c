"""How the LiDAR has moved between two sets of landmarks.

The landmarks first vote on the forward travel, so no first guess of the speed is needed. Iterative
closest points (point to line, with a robust weight) then refine the travel and the turn.
"""

import numpy as np

from mlsf_core.types import Array
from mlsf_perception.kernels import kernel

VOTE_STEP = 0.1
"""The width of the bins of forward travel, m."""
# A surface tells forward travel if its normal is within 60° of the x axis.
_FACING = 0.5
# Two landmarks may be one if they are this near across the direction of travel, m, and m/m.
_ASIDE, _ASIDE_GROWTH = 0.2, 0.004
# How far the nearest landmark may be in each iteration, m.
_GATES = (1.0, 0.6, 0.5)
# A residual of this many standard deviations has a quarter of the weight.
_ROBUST = 2.0
# Holds what the landmarks leave open, as along a wall: 1 / variance of x, y and the turn.
_DAMPING = (4.0, 4.0, 400.0)
_CELL, _CELLS = 2.0, 64
# Traffic keeps within two lanes to each side, m. What lies beyond counts this many times.
_BEYOND_LANES, _ROADSIDE_WEIGHT = 8.5, 3.0
# What is nearer to the middle than this is in the vehicle's own lane, m.
_OWN_LANE = 2.0


@kernel
def vote(earlier: Array, later: Array, aside: float, turn: float, lowest: int, size: int) -> Array:
    """For each bin of forward travel from `lowest` on, the landmarks that it would explain."""
    known, count = np.empty(len(earlier), np.complex128), 0
    for landmark in earlier:
        known[count] = landmark.place
        count += abs(landmark.normal.real) > _FACING
    known = known[:count][np.argsort(known[:count].imag)]
    known_y = known.imag.copy()
    votes, own, rotation = np.zeros(size), np.zeros(size), np.exp(1j * turn)
    for landmark in later:
        if abs(landmark.normal.real) <= _FACING:
            continue
        place = landmark.place * rotation + 1j * aside
        reach, first, last = _ASIDE + _ASIDE_GROWTH * abs(place.real), size, 0
        for k in range(np.searchsorted(known_y, place.imag - reach), count):
            offset = known[k] - place
            if offset.imag > reach:
                break
            travel = offset.real + offset.imag * landmark.normal.imag / landmark.normal.real
            position = travel / VOTE_STEP - lowest
            if 1 <= position < size - 2:
                for near in range(int(position) - 1, int(position) + 3):
                    own[near] = max(own[near], 1 - ((near - position) / 1.5) ** 2)
                first, last = min(first, int(position) - 1), max(last, int(position) + 3)
        # A hedge matches any travel, and so says little.
        share = 2 / max(own[first:last].sum(), 2.0)
        share *= _ROADSIDE_WEIGHT if abs(place.imag) > _BEYOND_LANES else 1.0
        for near in range(first, last):
            votes[near] += share * own[near]
            own[near] = 0
    return votes


@kernel
def refine(
    earlier: Array, later: Array, shift: complex, turn: float
) -> tuple[complex, float, Array, Array]:
    """The shift and turn that lay `later` on `earlier`, and their 3x3 covariance.

    Also how many landmarks confirm the forward travel: on the left, on the right, and among
    those that cannot be traffic. Last, how many fit in any direction.
    """
    heads, links = _index(earlier)
    confirming, covariance = np.zeros(4), np.zeros((3, 3))
    for gate in _GATES:
        information, pull, rotation = np.diag(np.array(_DAMPING)), np.zeros(3), np.exp(1j * turn)
        confirming[:] = 0
        for landmark in later:
            arm = landmark.place * rotation
            match = _nearest(earlier, heads, links, arm + shift, gate)
            if match < 0 or earlier[match].is_post != landmark.is_post:
                continue
            known = earlier[match]
            for side in range(1 + known.is_post):
                normal = known.normal * (1j if side else 1 + 0j)
                residual = ((known.place - arm - shift) * normal.conjugate()).real
                variance = known.variance + landmark.variance
                # The first iterations are lenient, so that a poor start finds its way.
                scale = _ROBUST**2 * variance + (gate - _GATES[-1]) ** 2 / 4
                fit = 1 / (1 + residual**2 / scale) ** 2
                slopes = (normal.real, normal.imag, (arm.conjugate() * normal).imag)
                for i in range(3):
                    pull[i] += fit / variance * slopes[i] * residual
                    for j in range(3):
                        information[i, j] += fit / variance * slopes[i] * slopes[j]
                forward = fit * normal.real**2 * (abs(normal.real) > _FACING)
                confirming[0] += forward * (arm.imag > _OWN_LANE)
                confirming[1] += forward * (arm.imag < -_OWN_LANE)
                confirming[2] += forward * (known.is_post or abs(arm.imag) > _BEYOND_LANES)
                confirming[3] += fit
        covariance = _inverse(information)
        step = (covariance * pull).sum(axis=1)
        shift, turn = shift + complex(step[0], step[1]), turn + step[2]
    return shift, turn, covariance, confirming


@kernel
def _inverse(matrix: Array) -> Array:
    """Of a 3x3 matrix, by cofactors: LAPACK would load SciPy's into every node."""
    result = np.empty((3, 3))
    for i in range(3):
        for j in range(3):
            a, b, c, d = (i + 1) % 3, (i + 2) % 3, (j + 1) % 3, (j + 2) % 3
            result[j, i] = matrix[a, c] * matrix[b, d] - matrix[a, d] * matrix[b, c]
    return result / (matrix[0] * result[:, 0]).sum()


@kernel
def _index(landmarks: Array) -> tuple[Array, Array]:
    """Chains the landmarks by grid cell. The grid repeats, so it has no edge."""
    heads, links = np.full(_CELLS**2, -1, np.int32), np.empty(len(landmarks), np.int32)
    for index, landmark in enumerate(landmarks):
        cell = _cell(landmark.place.real, landmark.place.imag)
        links[index], heads[cell] = heads[cell], index
    return heads, links


@kernel
def _nearest(landmarks: Array, heads: Array, links: Array, place: complex, gate: float) -> int:
    best, least = -1, gate**2
    for dx in (-_CELL / 2, _CELL / 2):
        for dy in (-_CELL / 2, _CELL / 2):
            index = heads[_cell(place.real + dx, place.imag + dy)]
            while index >= 0:
                offset = landmarks[index].place - place
                square = offset.real**2 + offset.imag**2
                if square < least:
                    best, least = index, square
                index = links[index]
    return best


@kernel
def _cell(x: float, y: float) -> int:
    column, row = int(np.floor(x / _CELL)), int(np.floor(y / _CELL))
    return (column & (_CELLS - 1)) * _CELLS + (row & (_CELLS - 1))
