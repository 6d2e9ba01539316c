"""Between the tracks' records and the arrays that a filter takes."""

import numpy as np

from mlsf_core.types import Array
from mlsf_perception.compiled import kernel
from mlsf_perception.tracking.motion import STATES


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
