"""Which object continues which track."""

import numpy as np

from mlsf_core.types import Array, Vector3
from mlsf_perception.kernels import kernel
from mlsf_perception.overlaps import overlapping
from mlsf_perception.tracking.assignment import assign
from mlsf_perception.tracking.outlines import compare

MATCH = np.dtype(
    [
        ("row", int),  # of the track
        ("column", int),  # of the observation
        ("motion", complex),  # the innovation
        ("noise", float, (2, 2)),  # its measurement noise
        ("bias", float, (2, 2)),  # what to add to the position's covariance before the update
        ("change", float),  # of the outline, m
        ("surprise", float),  # the squared Mahalanobis distance
    ],
    align=True,
)

# Gains are log likelihood ratios against "the object is new". This is that of a perfect match
# with a spread of 1 m.
_MATCH_GAIN = 6.0
# What differing classes cost, and what a unit of the track's evidence or the object's score gains.
_LABEL_COST, _EVIDENCE_GAIN, _SCORE_GAIN = 2.0, 0.3, 2.0
# The cost for each factor of e by which a side changes. Sides are padded, since small clusters
# change by large factors, m.
_SIZE_COST, _SIZE_PADDING = 1.5, 0.5
# Boxes jump further than a normal distribution allows, so the gate is never tighter than this, m.
_SLACK = 0.15
# A track that is this uncertain would take any object, so its search grows no further, m.
_WIDEST_SEARCH = 12.0


def associate(tracks: Array, observations: Array, gate: float) -> Array:
    """Only pairs whose bounds overlap, once widened by their uncertainty, are looked at."""
    rows, columns = overlapping(*_search_areas(tracks, observations, gate))
    pairs = np.empty(len(rows), MATCH)
    _enter(pairs, rows, columns, *compare(observations, columns, tracks, rows, False))
    gains, allowed = _gains(pairs, tracks, observations, gate)
    return pairs.take(allowed[assign(rows[allowed], columns[allowed], gains[allowed])])


@kernel
def _enter(
    pairs: Array, rows: Array, columns: Array, motion: Array, change: Array, noise: Array
) -> None:
    for k, pair in enumerate(pairs):
        pair.row, pair.column, pair.motion, pair.change = rows[k], columns[k], motion[k], change[k]
        for i, j in np.ndindex(2, 2):
            pair.noise[i, j] = noise[k, i, j]


@kernel
def _search_areas(tracks: Array, observations: Array, gate: float) -> tuple[Array, Array]:
    """For each, the least x and y, then the greatest."""
    expected, found = np.empty((len(tracks), 4)), np.empty((len(observations), 4))
    for axis in range(2):
        for row, track in enumerate(tracks):
            spread = track.cov[axis, axis] + track.stated[axis, axis] + _SLACK**2
            reach = _half_extent(track.size, track.heading, axis)
            reach += min(gate * np.sqrt(spread), _WIDEST_SEARCH)
            expected[row, axis] = track.mean[axis] - reach
            expected[row, axis + 2] = track.mean[axis] + reach
        for row, seen in enumerate(observations):
            reach = _half_extent(seen.size, seen.heading, axis)
            reach += gate * np.sqrt(seen.stated[axis, axis])
            centre = seen.centre.imag if axis else seen.centre.real
            found[row, axis], found[row, axis + 2] = centre - reach, centre + reach
    return expected, found


@kernel
def _half_extent(size: Array, heading: complex, axis: int) -> float:
    return float(size[axis] * abs(heading.real) + size[1 - axis] * abs(heading.imag)) / 2


@kernel
def _gains(pairs: Array, tracks: Array, observations: Array, gate: float) -> tuple[Array, Array]:
    """Completes the pairs. Returns what each gains, and the indices of those that are allowed."""
    gains, allowed = np.empty(len(pairs)), np.empty(len(pairs), np.bool_)
    spread = np.empty((2, 2))
    for index, pair in enumerate(pairs):
        track, seen = tracks[pair.row], observations[pair.column]
        for i in range(2):
            for j in range(2):
                pair.noise[i, j] += seen.noise[i, j]
                # A camera errs the same way frame after frame, so averaging did not remove its
                # error. That must not become a velocity when a better sensor takes over.
                pair.bias[i, j] = 0.0 if seen.stated[0, 0] else track.stated[i, j]
                spread[i, j] = track.cov[i, j] + pair.bias[i, j] + pair.noise[i, j]
        xx, xy, yy = spread[0, 0] + _SLACK**2, spread[0, 1], spread[1, 1] + _SLACK**2
        x, y, determinant = pair.motion.real, pair.motion.imag, xx * yy - xy * xy
        pair.surprise = (yy * x * x - 2 * xy * x * y + xx * y * y) / determinant

        gain = _MATCH_GAIN - (pair.surprise + np.log(determinant)) / 2
        gain += _EVIDENCE_GAIN * track.evidence + _SCORE_GAIN * (seen.score - 1)
        gain -= _SIZE_COST * _size_change(seen.size, track.size)
        if seen.label and track.label and seen.label != track.label:
            gain -= _LABEL_COST
        # A first step is allowed however unlikely, since a fast object has no other way to start.
        gains[index] = np.logaddexp(gain, 0.0) if track.hits == 1 else gain
        allowed[index] = pair.surprise < gate**2 and gains[index] > 0
    return gains, np.flatnonzero(allowed)


@kernel
def _size_change(size: Array, old_size: Array) -> float:
    """The factors of e by which the sides change, together."""
    sides, old_sides, factor = _sides(size), _sides(old_size), 1.0
    for side in range(3):
        factor *= max(sides[side], old_sides[side]) / min(sides[side], old_sides[side])
    return float(np.log(factor))


@kernel
def _sides(size: Array) -> Vector3:
    """The longer side, the shorter one and the height, padded."""
    longer, shorter = max(size[0], size[1]), min(size[0], size[1])
    return longer + _SIZE_PADDING, shorter + _SIZE_PADDING, size[2] + _SIZE_PADDING
