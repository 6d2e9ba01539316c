"""Tracks as the objects that the next stage reads."""

from cmath import phase

import numpy as np

from mlsf_core.tables import as_tuples
from mlsf_core.types import Array, Object3D
from mlsf_perception.kernels import kernel
from mlsf_perception.tracking.background import Background
from mlsf_perception.tracking.dynamics import Labels
from mlsf_perception.tracking.tracks import Entries

# Much slower than this, the direction of travel is noise and so is its change, m/s.
_SLOWEST_TURN = 1.5


def as_objects(
    tracks: Entries, rows: Array, labels: Labels, background: Background
) -> tuple[Object3D, ...]:
    records, items = tracks.records, tracks.items[rows].tolist()
    positions, sizes, velocities, accelerations, covariances, numbers, integers = _tabulate(
        records, rows, background.velocity, background.turn_rate
    )
    (yaws, yaw_rates, scores), (kinds, ids) = numbers.tolist(), integers.tolist()
    return tuple(
        map(
            Object3D,
            as_tuples(positions),
            as_tuples(sizes),
            yaws,
            map(labels.names.__getitem__, kinds),
            scores,
            [item.sensors for item in items],
            [item.box for item in items],
            ids,
            as_tuples(velocities),
            as_tuples(accelerations),
            yaw_rates,
            as_tuples(covariances),
            [item.seen_in for item in items],
        )
    )


@kernel
def _tabulate(tracks: Array, rows: Array, flow: complex, turn_rate: float) -> tuple[Array, ...]:
    count = len(rows)
    positions, sizes, covariances = (
        np.empty((count, 3)),
        np.empty((count, 3)),
        np.empty((count, 16)),
    )
    numbers, integers = np.empty((3, count)), np.empty((2, count), np.int64)
    velocities, accelerations = np.empty((count, 2)), np.empty((count, 2))
    for k, row in enumerate(rows):
        track = tracks[row]
        x, y, vx, vy, ax, ay, turning = track.mean
        # The model splits a turn between its turn rate and its acceleration; these are the totals.
        velocity, acceleration = complex(vx, vy), complex(ax - turning * vy, ay + turning * vx)
        yaw_rate = (velocity.conjugate() * acceleration).imag / (vx**2 + vy**2 + _SLOWEST_TURN**2)
        if track.standing:
            velocity, acceleration, yaw_rate = flow + 1j * turn_rate * complex(x, y), 0j, 0.0
        positions[k] = x + track.offset.real, y + track.offset.imag, track.elevation
        velocities[k] = velocity.real, velocity.imag
        accelerations[k] = acceleration.real, acceleration.imag
        sizes[k] = track.body[0], track.body[1], track.body[2]
        numbers[0, k], numbers[1, k], numbers[2, k] = (
            phase(track.body_heading),
            yaw_rate,
            track.score,
        )
        integers[0, k], integers[1, k] = track.label, track.id
        for entry in range(16):
            covariances[k, entry] = track.cov[entry // 4, entry % 4]
    return positions, sizes, velocities, accelerations, covariances, numbers, integers
