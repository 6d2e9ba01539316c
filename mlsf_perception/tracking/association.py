"""Which object continues which track."""

from dataclasses import dataclass

import numpy as np

from mlsf_core.types import UNKNOWN, Array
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
    outline = compare(seen.outlines(column), expected, tracks.restlessness[row])
    noise = seen.noise[column] + outline.doubt
    # A camera errs the same way frame after frame, so averaging did not remove its error. That
    # must not become a velocity when a better sensor takes over.
    bias = tracks.stated[row] * (seen.stated[column, :1, :1] == 0)
    xx, xy, _, yy = (tracks.cov[:, :2, :2][row] + bias + noise).reshape(-1, 4).T
    xx, yy = xx + _SLACK**2, yy + _SLACK**2
    x, y, determinant = outline.motion.real, outline.motion.imag, xx * yy - xy * xy
    surprise = (yy * x * x - 2 * xy * x * y + xx * y * y) / determinant

    gain = _MATCH_GAIN - (surprise + np.log(determinant)) / 2
    gain += _EVIDENCE_GAIN * tracks.evidence[row] + _SCORE_GAIN * (seen.score[column] - 1)
    gain -= _SIZE_COST * np.abs(_log_sides(seen.size)[column] - _log_sides(tracks.size)[row]).sum(1)
    label, old_label = seen.label[column], tracks.label[row]
    gain -= _LABEL_COST * ((label != old_label) & (label != UNKNOWN) & (old_label != UNKNOWN))
    # A first step is allowed however unlikely, since a fast object has no other way to start.
    gain = np.where(tracks.hits[row] == 1, np.logaddexp(gain, 0), gain)
    allowed = np.flatnonzero((surprise < gate**2) & (gain > 0))
    pairs = Matches(row, column, as_vectors(outline.motion), noise, bias, outline.change, surprise)
    return pairs.take(allowed[assign(row[allowed], column[allowed], gain[allowed])])


def _candidates(tracks: Tracks, seen: Observations, gate: float) -> tuple[Array, Array]:
    """The pairs whose bounds along x and y overlap, once widened by their uncertainty."""
    spread = (tracks.cov[:, :2, :2] + tracks.stated).diagonal(axis1=1, axis2=2) + _SLACK**2
    reach = _bounds(tracks.size, tracks.heading)
    reach += np.minimum(gate * np.sqrt(spread), _WIDEST_SEARCH)
    extent = _bounds(seen.size, seen.heading)
    extent += gate * np.sqrt(seen.stated.diagonal(axis1=1, axis2=2))
    expected, found = tracks.mean[:, :2], seen.position[:, :2]
    return overlapping(
        np.concatenate([expected - reach, expected + reach], axis=1),
        np.concatenate([found - extent, found + extent], axis=1),
    )


def _bounds(size: Array, heading: Array) -> Array:
    """(N, 2): half the extent along x and y."""
    turn = np.abs(as_vectors(heading))
    return (size[:, :1] * turn + size[:, 1:2] * turn[:, ::-1]) / 2


def _log_sides(size: Array) -> Array:
    """The longer side, the shorter one and the height."""
    length, width, height = size.T + _SIZE_PADDING
    return np.log([np.maximum(length, width), np.minimum(length, width), height]).T
