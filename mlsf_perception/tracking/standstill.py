"""Which tracks stand still. Most of a street does, and its noise must not be extrapolated.

Motion has to be proved: frame after frame, the filter's prediction must fit the outline better
than "it has not moved" does. A hedge, whose box jumps at random, never proves it.
"""

from typing import Any

import numpy as np

from mlsf_core.geometry import PERSON_HEIGHTS
from mlsf_core.types import Array
from mlsf_perception.kernels import kernel
from mlsf_perception.tracking.outlines import is_slight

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
_SHORTEST, _TALLEST = PERSON_HEIGHTS
# A body's cluster scores more than this, and a few twigs do not.
_BODY = 0.55


@kernel
def weigh_motion(tracks: Array, observations: Array, matches: Array, steps: Array) -> None:
    """`steps` lead from the resting places. The tracks must still have their earlier outlines."""
    for index, match in enumerate(matches):
        track, seen, step = tracks[match.row], observations[match.column], steps[index]
        scale = _FIT_SCALE**2 * seen.noise[0, 0] + _RESTLESS_SHARE * track.restlessness
        gain = np.log((scale + abs(step) ** 2) / (scale + abs(match.motion) ** 2)) - _PRESUMPTION
        if track.hits <= _HITS_TO_PREDICT:
            gain = 0.0
        elif gain > 0 and track.standing and _slides_along_wall(tracks, match.row, seen, step):
            gain = -_PRESUMPTION
        proof = track.motion_proof + min(max(gain, _LEAST_A_FRAME), _MOST_A_FRAME)
        track.motion_proof = min(max(proof, _LEAST_PROOF), _MOST_PROOF)
    for index, match in enumerate(matches):
        tracks[match.row].rest = observations[match.column].centre - _REST_LAG * steps[index]


@kernel
def judge_standing(
    tracks: Array, flow: complex, turn_rate: float, certain: bool, pedestrian: int
) -> Array:
    """Returns which tracks are undecided: young clusters that seem fast, but have not proved it.

    `flow`, `turn_rate` and `certain` are the background's.
    """
    undecided = np.empty(len(tracks), np.bool_)
    for row, track in enumerate(tracks):
        place, velocity = (
            complex(track.mean[0], track.mean[1]),
            complex(track.mean[2], track.mean[3]),
        )
        velocity -= flow + 1j * turn_rate * place
        x, y, fast = velocity.real, velocity.imag, abs(velocity) > _FAST
        xx, xy, yy = track.cov[2, 2], track.cov[2, 3], track.cov[3, 3]
        clear = yy * x * x - 2 * xy * x * y + xx * y * y > _SIGNIFICANT**2 * (xx * yy - xy * xy)
        young, rough = track.hits < _HITS_TO_PROVE, track.stated[0, 0] > 0
        walks = track.label == pedestrian or (not track.label and _may_be_person(track))
        presumed = (fast or clear) and (rough or (young and track.label != 0))
        presumed |= walks and young and clear and not fast
        if presumed and rough:  # what a camera saw moving goes on moving when the LiDAR takes over
            track.motion_proof = max(track.motion_proof, _STARTS)
        starts = _STARTS_WALKING if walks else _STARTS
        proved = track.motion_proof > (starts if track.standing or young else _STOPS)
        track.standing = certain and not (proved or presumed)
        undecided[row] = track.standing and young and fast
    return undecided


@kernel
def _may_be_person(track: Any) -> bool:
    return bool(
        is_slight(track.size) and _SHORTEST < track.size[2] < _TALLEST and track.score > _BODY
    )


@kernel
def end_braking(tracks: Array, predicted: Array) -> None:
    """Brakes stop a vehicle. The model alone would go on to drive it backwards."""
    for row, track in enumerate(tracks):
        vx, vy, state = track.mean[2], track.mean[3], predicted[row]
        if state[2] * vx + state[3] * vy < 0 and state[4] * vx + state[5] * vy < 0:
            state[4] = state[5] = 0.0


@kernel
def _slides_along_wall(tracks: Array, row: int, seen: Any, step: complex) -> bool:
    """A wall is cut into stretches, and the cuts wander. A vehicle drives into free space."""
    length = max(seen.size[0], seen.size[1])
    if seen.label or length <= _STRETCH:
        return False
    lengthwise = seen.heading if seen.size[0] >= seen.size[1] else seen.heading * 1j
    nose = seen.centre + np.sign((step * lengthwise.conjugate()).real) * lengthwise * length / 2
    for index, other in enumerate(tracks):
        if index != row and other.standing and max(other.size[0], other.size[1]) > _STRETCH:
            offset = (nose - other.rest) * other.heading.conjugate()
            if (
                abs(offset.real) < other.size[0] / 2 + _JOINT
                and abs(offset.imag) < other.size[1] / 2 + _JOINT
            ):
                return True
    return False
