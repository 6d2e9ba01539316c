"""Tracks as the objects that the next stage reads."""

import numpy as np

from mlsf_core.tables import as_tuples
from mlsf_core.types import Object3D
from mlsf_perception.tracking.background import Background
from mlsf_perception.tracking.columns import as_complex, as_vectors
from mlsf_perception.tracking.motion import ACCELERATION, POSITION, TURN_RATE, VELOCITY
from mlsf_perception.tracking.tracks import Tracks

# Much slower than this, the direction of travel is noise and so is its change, m/s.
_SLOWEST_TURN = 1.5


def as_objects(tracks: Tracks, background: Background) -> tuple[Object3D, ...]:
    state = np.where(tracks.standing[:, None], 0.0, tracks.mean)
    velocity = as_complex(state[:, VELOCITY])
    # The model splits a turn between its turn rate and its acceleration; these are the totals.
    acceleration = as_complex(state[:, ACCELERATION]) + 1j * state[:, TURN_RATE] * velocity
    yaw_rate = (velocity.conj() * acceleration).imag / (np.abs(velocity) ** 2 + _SLOWEST_TURN**2)
    velocity = np.where(tracks.standing, background.flow(as_complex(tracks.mean)), velocity)
    items = tracks.item.tolist()
    return tuple(
        map(
            Object3D,
            as_tuples(
                np.column_stack([tracks.mean[:, POSITION] + tracks.offset, tracks.elevation])
            ),
            as_tuples(tracks.body),
            np.angle(tracks.body_heading).tolist(),
            tracks.label.tolist(),
            tracks.score.tolist(),
            [item.sensors for item in items],
            [item.box for item in items],
            tracks.id.tolist(),
            as_tuples(as_vectors(velocity)),
            as_tuples(as_vectors(acceleration)),
            yaw_rate.tolist(),
            as_tuples(tracks.cov[:, :4, :4].reshape(-1, 16)),
        )
    )
