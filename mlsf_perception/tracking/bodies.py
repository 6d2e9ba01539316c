"""The box that a track reports: the faces just seen, and the size that it is known to have."""

import numpy as np

from mlsf_core.types import UNKNOWN, Array
from mlsf_perception.tracking.columns import as_complex, as_vectors
from mlsf_perception.tracking.observations import Observations
from mlsf_perception.tracking.outlines import aligned, facing_sensor
from mlsf_perception.tracking.tracks import Tracks

# The weights of the latest frame in running means.
_SIZE_GAIN, _YAW_GAIN, _ELEVATION_GAIN, _RESTLESS_GAIN = 0.3, 0.5, 0.7, 0.3
# A classified box that turns further in one frame was fitted anew, and is not averaged: 25°.
_SAME_FIT = 0.9
# How far filtering may move a face from where a LiDAR saw it, m.
_LEEWAY = 0.05


def reshape(tracks: Tracks, rows: Array, seen: Observations, change: Array) -> None:
    """Takes over the outlines of `seen`, which the tracks in `rows` were just updated with."""
    lag = as_complex(tracks.mean)[rows] - as_complex(seen.position)
    excess = lag * (1 - _LEEWAY / np.maximum(np.abs(lag), _LEEWAY)) * (seen.stated[:, 0, 0] == 0)
    tracks.offset[rows] = -as_vectors(excess)

    body, heading, elevation = seen.size.copy(), seen.heading.copy(), seen.position[:, 2].copy()
    for index in (tracks.label[rows] != UNKNOWN).nonzero()[0].tolist():
        row = rows[index]
        body[index], heading[index], elevation[index], shift = _whole_body(tracks, row, seen, index)
        tracks.offset[row] += shift.real, shift.imag
        # Only a size that came with a class is remembered: a merge with a wall must not stick.
        if seen.label[index] != UNKNOWN:
            tracks.whole[row] = body[index]
    tracks.body[rows], tracks.body_heading[rows], tracks.elevation[rows] = body, heading, elevation

    tracks.restlessness[rows] += _RESTLESS_GAIN * (change**2 - tracks.restlessness[rows])
    tracks.item[rows], tracks.stated[rows] = seen.item, seen.stated
    tracks.size[rows], tracks.heading[rows] = seen.size, seen.heading


def _whole_body(
    tracks: Tracks, row: int, seen: Observations, index: int
) -> tuple[list[float], complex, float, complex]:
    """Of a classified track: size, heading, elevation, and the shift that keeps the near faces."""
    heading, earlier = complex(seen.heading[index]), complex(tracks.body_heading[row])
    (x, y, elevation), size = seen.position[index].tolist(), seen.size[index].tolist()
    partial, same_class = seen.label[index] == UNKNOWN, seen.label[index] == tracks.item[row].label
    repeated = same_class and abs((heading * earlier.conjugate()).real) > _SAME_FIT
    if not (partial or repeated):
        return size, heading, elevation, 0j
    # A bare cluster's longer side need not be the length, so it takes the body's axes.
    heading, swapped = aligned(heading, earlier)
    size = [size[swapped], size[1 - swapped], size[2]]
    sides, smoothed = zip(size, tracks.whole[row].tolist(), strict=True), heading
    if partial:
        body = [max(new, known) for new, known in sides]
        elevation += (body[2] - size[2]) / 2
    else:
        body = [known + _SIZE_GAIN * (new - known) for new, known in sides]
        elevation += (1 - _ELEVATION_GAIN) * (tracks.elevation[row] - elevation)
        smoothed += (1 - _YAW_GAIN) * (earlier - heading)
        smoothed /= abs(smoothed)
    shift = 0j
    for side, turn in enumerate((1, 1j)):
        facing = facing_sensor(complex(x, y), heading * turn, size[side] / 2)
        shift += facing * turn * (heading * size[side] - smoothed * body[side]) / 2
    return body, smoothed, elevation, shift
