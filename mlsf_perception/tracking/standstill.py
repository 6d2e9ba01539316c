"""Which tracks stand still. Most of a street does, and its noise must not be extrapolated.

Motion has to be proved: frame after frame, the filter's prediction must fit the outline better
than "it has not moved" does. A hedge, whose box jumps at random, never proves it.
"""

from math import inf

import numpy as np

from mlsf_core.types import PEDESTRIAN, UNKNOWN, Array
from mlsf_perception.tracking.background import Background
from mlsf_perception.tracking.columns import as_complex
from mlsf_perception.tracking.motion import ACCELERATION, VELOCITY
from mlsf_perception.tracking.observations import Observations
from mlsf_perception.tracking.outlines import Outlines, compare
from mlsf_perception.tracking.tracks import Tracks

# The proof is in log odds. A track moves from the first value, and stands again under the second.
_STARTS, _STOPS = 2.2, 0.5
# People are slow, so they gather proof slowly, and every step towards the road matters.
_STARTS_WALKING = 0.8
_LEAST_PROOF, _MOST_PROOF = -0.5, 5.0
# One frame neither starts nor stops a track: among hundreds of clusters, some fit by chance.
_LEAST_A_FRAME, _MOST_A_FRAME = -1.5, 2.0
# A frame that decides nothing counts this much for standing.
_PRESUMPTION = 0.3
# Misfits are all alike under this many standard deviations of a position, and under this share of
# the outline's restlessness.
_FIT_SCALE, _RESTLESS_SHARE = 1.5, 0.05
# The share of its distance by which the resting place stays behind, so that slow steps add up.
_REST_LAG = 0.4
# Where there can be no proof, a velocity counts from this many standard deviations or from this
# speed, m/s: a car ahead must not be taken for a wall.
_SIGNIFICANT, _FAST = 2.5, 3.0
# Two sightings give a velocity, and about three more prove it.
_HITS_TO_PREDICT, _HITS_TO_PROVE = 2, 5
# A box this long in its direction of travel may be a stretch of wall, m. The next stretch begins
# within the second distance.
_STRETCH, _JOINT = 2.5, 0.3


def weigh_motion(tracks: Tracks, rows: Array, seen: Observations, innovation: Array) -> None:
    """Must run while the tracks in `rows` still have their earlier outlines."""
    at_rest = Outlines(tracks.rest[rows], tracks.size[rows], tracks.heading[rows])
    step = compare(seen.outlines(np.arange(len(seen))), at_rest, tracks.restlessness[rows]).motion
    scale = _FIT_SCALE**2 * seen.noise[:, 0, 0] + _RESTLESS_SHARE * tracks.restlessness[rows]
    standing, moving = scale + np.abs([step, as_complex(innovation)]) ** 2
    gain = (np.log(standing / moving) - _PRESUMPTION).clip(_LEAST_A_FRAME, _MOST_A_FRAME)
    long = np.flatnonzero((gain > 0) & tracks.standing[rows] & (seen.size[:, :2] > _STRETCH).any(1))
    if len(long):
        sliding = _slides_along_wall(tracks, rows[long], seen.take(long), step[long])
        gain[long[sliding]] = -_PRESUMPTION
    gain[tracks.hits[rows] <= _HITS_TO_PREDICT] = 0
    tracks.motion_proof[rows] = (tracks.motion_proof[rows] + gain).clip(_LEAST_PROOF, _MOST_PROOF)
    tracks.rest[rows] = as_complex(seen.position) - _REST_LAG * step


def judge_standing(tracks: Tracks, background: Background) -> Array:
    """Returns which tracks are undecided: young clusters that seem fast, but have not proved it."""
    velocity = as_complex(tracks.mean[:, VELOCITY]) - background.flow(as_complex(tracks.mean))
    x, y, fast = velocity.real, velocity.imag, np.abs(velocity) > _FAST
    xx, xy, yy = tracks.cov[:, 2, 2], tracks.cov[:, 2, 3], tracks.cov[:, 3, 3]
    significant = yy * x * x - 2 * xy * x * y + xx * y * y > _SIGNIFICANT**2 * (xx * yy - xy * xy)
    young, rough = tracks.hits < _HITS_TO_PROVE, tracks.stated[:, 0, 0] > 0
    presumed = (fast | significant) & (rough | young & (tracks.label != UNKNOWN))
    # What a camera saw moving goes on moving when the LiDAR takes over.
    tracks.motion_proof = np.maximum(tracks.motion_proof, np.where(presumed & rough, _STARTS, -inf))
    starts = np.where(tracks.label == PEDESTRIAN, _STARTS_WALKING, _STARTS)
    proved = tracks.motion_proof > np.where(tracks.standing | young, starts, _STOPS)
    tracks.standing = ~(proved | presumed) & background.certain
    return tracks.standing & young & fast


def end_braking(tracks: Tracks, earlier_velocity: Array) -> None:
    """Brakes stop a vehicle. The model alone would go on to drive it backwards."""
    velocity, acceleration = tracks.mean[:, VELOCITY], tracks.mean[:, ACCELERATION]
    turned_back = (velocity * earlier_velocity).sum(axis=1) < 0
    stopped = turned_back & ((acceleration * earlier_velocity).sum(axis=1) < 0)
    acceleration[stopped] = 0


def _slides_along_wall(tracks: Tracks, rows: Array, seen: Observations, step: Array) -> Array:
    """A wall is cut into stretches, and the cuts wander. A vehicle drives into free space."""
    lengthwise = seen.heading * np.where(seen.size[:, 0] >= seen.size[:, 1], 1, 1j)
    forward = np.sign((step * lengthwise.conj()).real) * lengthwise
    nose = as_complex(seen.position) + forward * seen.size[:, :2].max(axis=1) / 2
    others = np.flatnonzero(tracks.standing & (tracks.size[:, :2] > _STRETCH).any(axis=1))
    offset = (nose[:, None] - tracks.rest[others]) * tracks.heading[others].conj()
    length, width = tracks.size[others, :2].T / 2 + _JOINT
    inside = (np.abs(offset.real) < length) & (np.abs(offset.imag) < width)
    return (inside & (rows[:, None] != others)).any(axis=1) & (seen.label == UNKNOWN)
