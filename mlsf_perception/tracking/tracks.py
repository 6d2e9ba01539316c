"""What the tracker remembers of each track, and how that is passed to the UKF and back.

Tracks, observations and matches are arrays of records, which kernels loop over. Points and
directions on the ground are complex numbers, x + iy, which a multiplication rotates.
"""

from dataclasses import dataclass

import numpy as np

from mlsf_core.types import NO_ID, Array
from mlsf_perception.kernels import kernel
from mlsf_perception.tracking.columns import Columns
from mlsf_perception.tracking.motion import STATES

TRACK = np.dtype(
    [
        # The motion model's state. Its position is the centre of the box that was last seen.
        ("mean", float, STATES),
        ("cov", float, (STATES, STATES)),
        # Of the object that was last seen.
        ("size", float, 3),
        ("heading", complex),
        ("stated", float, (2, 2)),
        ("seen_label", int),
        # The reported box: the way to it from the state's position, its z, size and heading.
        ("offset", complex),
        ("elevation", float),
        ("body", float, 3),
        ("body_heading", complex),
        ("whole", float, 3),  # the size, averaged over the frames that came with a class
        ("restlessness", float),  # the mean square of the outline's recent changes, m^2
        ("rest", complex),  # where the centre would be if the object stood still
        ("motion_proof", float),
        ("label", int),  # its number in `Labels`
        ("label_support", float),  # the class's lead in the vote, in summed scores
        ("score", float),
        ("evidence", float),  # the log odds that the object exists
        ("hits", int),
        ("unseen", float),  # since the last hit, s
        ("id", int),  # negative until the track is first reported
        ("standing", bool),
    ],
    align=True,
)


@dataclass(eq=False)
class Entries(Columns):
    """Tracks or observations."""

    records: Array
    items: Array
    """The object that each was last seen as."""


def no_tracks() -> Entries:
    return Entries(np.zeros(0, TRACK), np.zeros(0, object))


def born(seen: Entries) -> Entries:
    """Without velocity or covariance yet."""
    tracks = np.zeros(len(seen), TRACK)
    _start(tracks, seen.records, NO_ID)
    return Entries(tracks, seen.items)


@kernel
def _start(tracks: Array, observations: Array, no_id: int) -> None:
    for row, seen in enumerate(observations):
        track = tracks[row]
        track.mean[0], track.mean[1] = seen.centre.real, seen.centre.imag
        for axis in range(3):
            track.size[axis] = track.body[axis] = track.whole[axis] = seen.size[axis]
        for i in range(2):
            for j in range(2):
                track.stated[i, j], track.cov[i, j] = seen.stated[i, j], seen.noise[i, j]
        track.heading = track.body_heading = seen.heading
        track.label = track.seen_label = seen.label
        track.score = track.label_support = seen.score
        track.rest, track.elevation, track.evidence = seen.centre, seen.elevation, seen.weight
        track.hits, track.id = 1, no_id


@kernel
def carry(tracks: Array, flow: complex, turn: float, shift: complex, rotation: complex) -> None:
    """Into the sensor's new frame. What stands has meanwhile drifted by `flow` and `turn`."""
    for track in tracks:
        track.rest = (track.rest + flow + 1j * turn * track.rest - shift) * rotation
        track.heading *= rotation
        track.body_heading *= rotation


@kernel
def measurements(
    tracks: Array, observations: Array, matches: Array
) -> tuple[Array, Array, Array, Array]:
    """The arguments of `Ukf.update` for the matched tracks."""
    count = len(matches)
    mean, cov = np.empty((count, STATES)), np.empty((count, STATES, STATES))
    measured, noise = np.empty((count, 2)), np.empty((count, 2, 2))
    for k, match in enumerate(matches):
        track, centre = tracks[match.row], observations[match.column].centre
        for i in range(STATES):
            mean[k, i] = track.mean[i]
            for j in range(STATES):
                cov[k, i, j] = track.cov[i, j]
        # The state moves to the new outline's centre first, so that only motion is left to explain.
        start = centre - match.motion
        mean[k, 0], mean[k, 1] = start.real, start.imag
        measured[k, 0], measured[k, 1] = centre.real, centre.imag
        for i, j in np.ndindex(2, 2):
            cov[k, i, j] += match.bias[i, j]
            noise[k, i, j] = match.noise[i, j]
    return mean, cov, measured, noise


@kernel
def keep_estimates(tracks: Array, rows: Array, mean: Array, cov: Array) -> None:
    for k, row in enumerate(rows):
        for i in range(STATES):
            tracks[row].mean[i] = mean[k, i]
            for j in range(STATES):
                tracks[row].cov[i, j] = cov[k, i, j]
