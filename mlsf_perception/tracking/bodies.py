"""The box that a track reports: the faces just seen, and the size that it is known to have."""

from typing import Any

import numpy as np

from mlsf_core.types import Array
from mlsf_perception.kernels import kernel
from mlsf_perception.tracking.outlines import aligned, facing_sensor

# The weights of the latest frame in running means.
_SIZE_GAIN, _YAW_GAIN, _ELEVATION_GAIN, _RESTLESS_GAIN = 0.3, 0.5, 0.7, 0.3
# A classified box that turns further in one frame was fitted anew, and is not averaged: 25°.
_SAME_FIT = 0.9
# How far filtering may move a face from where a LiDAR saw it, m.
_LEEWAY = 0.05


@kernel
def reshape(tracks: Array, observations: Array, matches: Array) -> None:
    """Takes over the outlines that the tracks were just updated with."""
    for match in matches:
        track, seen = tracks[match.row], observations[match.column]
        lag = complex(track.mean[0], track.mean[1]) - seen.centre
        track.offset = 0j if seen.stated[0, 0] else -lag * (1 - _LEEWAY / max(abs(lag), _LEEWAY))
        turned = abs((seen.heading * track.body_heading.conjugate()).real) <= _SAME_FIT
        if track.label and not (seen.label and (turned or seen.label != track.seen_label)):
            _keep_whole(track, seen)
        else:
            track.body_heading, track.elevation = seen.heading, seen.elevation
            _copy(seen.size, track.body)
        # Only a size that came with a class is remembered: a merge with a wall must not stick.
        if track.label and seen.label:
            _copy(track.body, track.whole)
        track.restlessness += _RESTLESS_GAIN * (match.change**2 - track.restlessness)
        track.heading, track.seen_label = seen.heading, seen.label
        _copy(seen.size, track.size)
        for axis in range(2):
            _copy(seen.stated[axis], track.stated[axis])


@kernel
def _keep_whole(track: Any, seen: Any) -> None:
    """Gives a classified track its known size, and shifts it so that the near faces stay."""
    # A bare cluster's longer side need not be the length, so it takes the body's axes.
    heading, swapped = aligned(seen.heading, track.body_heading)
    size, smoothed = (seen.size[swapped], seen.size[1 - swapped], seen.size[2]), heading
    if seen.label:
        for axis, known in enumerate(track.whole):
            track.body[axis] = known + _SIZE_GAIN * (size[axis] - known)
        track.elevation += _ELEVATION_GAIN * (seen.elevation - track.elevation)
        smoothed += (1 - _YAW_GAIN) * (track.body_heading - heading)
        smoothed /= np.abs(smoothed)
    else:
        for axis, known in enumerate(track.whole):
            track.body[axis] = max(size[axis], known)
        track.elevation = seen.elevation + (track.body[2] - size[2]) / 2
    track.body_heading = smoothed
    for side, turn in enumerate((1 + 0j, 1j)):
        facing = facing_sensor(seen.centre, heading * turn, size[side] / 2)
        track.offset += facing * turn * (heading * size[side] - smoothed * track.body[side]) / 2


@kernel
def _copy(source: Array, target: Array) -> None:
    """`target[:] = source`, which Numba would check for overlap and broadcasting."""
    for index, value in enumerate(source):
        target[index] = value
