"""Which object continues which track."""

from dataclasses import dataclass

import numpy as np

from mlsf_core.types import UNKNOWN, Array, Vector3
from mlsf_perception.compiled import kernel, real_inputs
from mlsf_perception.overlaps import overlapping
from mlsf_perception.tracking.assignment import assign
from mlsf_perception.tracking.columns import Columns, as_complex, as_vectors
from mlsf_perception.tracking.observations import Observations
from mlsf_perception.tracking.outlines import Outlines, compare
from mlsf_perception.tracking.tracks import Tracks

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


@dataclass(eq=False)
class Matches(Columns):
    track: Array
    seen: Array
    motion: Array
    """(N, 2): the innovation."""
    noise: Array
    """(N, 2, 2): its measurement noise."""
    bias: Array
    """(N, 2, 2): what to add to the position's covariance before the update."""
    change: Array
    surprise: Array
    """The squared Mahalanobis distance."""


def associate(tracks: Tracks, seen: Observations, gate: float) -> Matches:
    row, column = _candidates(tracks, seen, gate)
    expected = Outlines(as_complex(tracks.mean)[row], tracks.size[row], tracks.heading[row])
    found = seen.outlines(column)
    outline = compare(found, expected, tracks.restlessness[row])
    noise = seen.noise[column] + outline.doubt
    # A camera errs the same way frame after frame, so averaging did not remove its error. That
    # must not become a velocity when a better sensor takes over.
    bias = tracks.stated[row] * (seen.stated[column, :1, :1] == 0)
    spread = tracks.cov[:, :2, :2].take(row, 0) + bias + noise
    gain, surprise = _fit(outline.motion, spread, found.size, expected.size)
    gain += _EVIDENCE_GAIN * tracks.evidence[row] + _SCORE_GAIN * (seen.score[column] - 1)
    label, old_label = seen.label[column], tracks.label[row]
    differing = (label != old_label).nonzero()[0]
    gain[differing] -= _LABEL_COST * (
        (label[differing] != UNKNOWN) & (old_label[differing] != UNKNOWN)
    )
    # A first step is allowed however unlikely, since a fast object has no other way to start.
    np.logaddexp(gain, 0, out=gain, where=tracks.hits[row] == 1)
    allowed = ((surprise < gate**2) & (gain > 0)).nonzero()[0]
    pairs = Matches(row, column, as_vectors(outline.motion), noise, bias, outline.change, surprise)
    return pairs.take(allowed[assign(row[allowed], column[allowed], gain[allowed])])


def _candidates(tracks: Tracks, seen: Observations, gate: float) -> tuple[Array, Array]:
    """The pairs whose bounds along x and y overlap, once widened by their uncertainty."""
    spread = (tracks.cov[:, :2, :2] + tracks.stated).diagonal(axis1=1, axis2=2) + _SLACK**2
    reach = np.minimum(gate * np.sqrt(spread), _WIDEST_SEARCH)
    doubt = gate * np.sqrt(seen.stated.diagonal(axis1=1, axis2=2))
    return overlapping(
        _bounds(*real_inputs(tracks.mean, tracks.size, reach), tracks.heading),
        _bounds(*real_inputs(seen.position, seen.size, doubt), seen.heading),
    )


@kernel
def _bounds(centres: Array, sizes: Array, margins: Array, headings: Array) -> Array:
    """The least x and y of each box and its margins, then the greatest."""
    bounds = np.empty((len(centres), 4))
    for box, heading in enumerate(headings):
        turn = abs(heading.real), abs(heading.imag)
        for axis in range(2):
            half = (sizes[box, 0] * turn[axis] + sizes[box, 1] * turn[1 - axis]) / 2
            bounds[box, axis] = centres[box, axis] - half - margins[box, axis]
            bounds[box, axis + 2] = centres[box, axis] + half + margins[box, axis]
    return bounds


@kernel
def _fit(motions: Array, spreads: Array, sizes: Array, old_sizes: Array) -> tuple[Array, Array]:
    """What each pair gains by place and size, and its squared Mahalanobis distance."""
    gain, surprise = np.empty(len(motions)), np.empty(len(motions))
    for pair, motion in enumerate(motions):
        x, y, xy = motion.real, motion.imag, spreads[pair, 0, 1]
        xx, yy = spreads[pair, 0, 0] + _SLACK**2, spreads[pair, 1, 1] + _SLACK**2
        determinant = xx * yy - xy * xy
        surprise[pair] = (yy * x * x - 2 * xy * x * y + xx * y * y) / determinant
        sides, old_sides, factor = _sides(sizes[pair]), _sides(old_sizes[pair]), 1.0
        for side in range(3):
            factor *= max(sides[side], old_sides[side]) / min(sides[side], old_sides[side])
        misfit = (surprise[pair] + np.log(determinant)) / 2 + _SIZE_COST * np.log(factor)
        gain[pair] = _MATCH_GAIN - misfit
    return gain, surprise


@kernel
def _sides(size: Array) -> Vector3:
    """The longer side, the shorter one and the height, padded."""
    longer, shorter = max(size[0], size[1]), min(size[0], size[1])
    return longer + _SIZE_PADDING, shorter + _SIZE_PADDING, size[2] + _SIZE_PADDING
