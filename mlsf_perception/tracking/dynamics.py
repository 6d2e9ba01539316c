"""How each class of road user moves: what a new track may be doing, and how fast that changes."""

from typing import NamedTuple

import numpy as np

from mlsf_core.types import CAR, CYCLIST, PEDESTRIAN, UNKNOWN, Array
from mlsf_perception.kernels import kernel


class Dynamics(NamedTuple):
    """Standard deviations: of a new track's speed, then of the changes within one second."""

    speed_ahead: float
    speed_across: float
    velocity_change: float
    acceleration_change: float
    turn_rate_change: float


# Vehicles are fast and brake hard, but smoothly. People are slow and change step at once.
_VEHICLE = Dynamics(15.0, 6.0, 0.4, 3.0, 0.15)
_BY_LABEL = {
    UNKNOWN: _VEHICLE,
    CAR: _VEHICLE,
    "truck": Dynamics(15.0, 5.0, 0.4, 2.5, 0.1),
    CYCLIST: Dynamics(6.0, 4.0, 0.5, 1.5, 0.25),
    PEDESTRIAN: Dynamics(2.0, 2.0, 0.8, 0.5, 0.1),
}
_KNOWN = tuple(_BY_LABEL)
"""The classes, in the order of their numbers."""
_TABLE = np.array(list(_BY_LABEL.values()))
# What stands cannot brake or swerve, and pulls away gently: its share of the acceleration's change.
_STANDING_SHARE = 0.15
# A new track's acceleration, m/s^2, and turn rate, rad/s.
_NEW_ACCELERATION, _NEW_TURN_RATE = 1.0, 0.1
# Without odometry, the vehicle's own speed and braking show in every track, and its steering
# sweeps them sideways by their range (rad/s within one second).
_OWN = Dynamics(15.0, 3.0, 0.4, 2.0, 0.06)


@kernel
def process_densities(tracks: Array, has_odometry: bool) -> Array:
    """The argument of `Step.noise`."""
    densities = np.empty((len(tracks), 5))
    for row, track in enumerate(tracks):
        own, share = _look_up(track.label), _STANDING_SHARE if track.standing else 1.0
        densities[row, 4] = share * own.turn_rate_change
        for axis in range(2):
            velocity, acceleration = own.velocity_change, share * own.acceleration_change
            if not has_odometry:
                sweep = _OWN.turn_rate_change * track.mean[1 - axis]
                velocity = np.sqrt(velocity**2 + _OWN.velocity_change**2 + sweep**2)
                acceleration = np.sqrt(acceleration**2 + _OWN.acceleration_change**2 + sweep**2)
            densities[row, axis], densities[row, 2 + axis] = velocity, acceleration
    return densities


@kernel
def start_moving(tracks: Array, flow: complex, turn_rate: float, has_odometry: bool) -> None:
    """New tracks are presumed to stand, so they get the background's `flow` and `turn_rate`."""
    for track in tracks:
        velocity, own = flow + 1j * turn_rate * track.rest, _look_up(track.label)
        track.mean[2], track.mean[3] = velocity.real, velocity.imag
        track.cov[2, 2] = own.speed_ahead**2 + (0.0 if has_odometry else _OWN.speed_ahead**2)
        track.cov[3, 3] = own.speed_across**2 + (0.0 if has_odometry else _OWN.speed_across**2)
        track.cov[4, 4] = track.cov[5, 5] = _NEW_ACCELERATION**2
        track.cov[6, 6] = _NEW_TURN_RATE**2


@kernel
def _look_up(label: int) -> Dynamics:
    row = _TABLE[label if label < len(_TABLE) else 0]
    return Dynamics(row[0], row[1], row[2], row[3], row[4])


class Labels(dict[str, int]):
    """The classes' numbers. One whose dynamics are not known is numbered when it is first met."""

    def __init__(self) -> None:
        super().__init__({name: number for number, name in enumerate(_KNOWN)})
        self.names = list(_KNOWN)

    def __missing__(self, name: str) -> int:
        self[name] = len(self.names)
        self.names.append(name)
        return self[name]
