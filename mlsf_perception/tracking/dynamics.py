"""How each class of road user moves: what a new track may be doing, and how fast that changes."""

from itertools import repeat
from typing import NamedTuple

import numpy as np

from mlsf_core.types import CAR, CYCLIST, PEDESTRIAN, UNKNOWN, Array, EgoMotion
from mlsf_perception.tracking.motion import STATES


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
    CAR: _VEHICLE,
    "truck": Dynamics(15.0, 5.0, 0.4, 2.5, 0.1),
    CYCLIST: Dynamics(6.0, 4.0, 0.5, 1.5, 0.25),
    PEDESTRIAN: Dynamics(2.0, 2.0, 0.8, 0.5, 0.1),
    UNKNOWN: _VEHICLE,
}
_TABLE = np.array(list(_BY_LABEL.values()))
_ROWS = {label: row for row, label in enumerate(_BY_LABEL)}
# What stands cannot brake or swerve, and pulls away gently: its share of the acceleration's change.
_STANDING_SHARE = 0.15
# A new track's acceleration, m/s^2, and turn rate, rad/s.
_NEW_ACCELERATION, _NEW_TURN_RATE = 1.0, 0.1
# Without odometry, the vehicle's own speed and braking show in every track, and its steering
# sweeps them sideways by their range (rad/s within one second).
_OWN = Dynamics(15.0, 3.0, 0.4, 2.0, 0.06)


def process_densities(labels: Array, position: Array, standing: Array, ego: EgoMotion) -> Array:
    """The argument of `Step.noise`."""
    densities = _look_up(labels)[:, [2, 2, 3, 3, 4]]
    densities[standing, 2:] *= _STANDING_SHARE
    if ego.velocity is None:
        densities[:, :4] = np.hypot(densities[:, :4], np.repeat(_OWN[2:4], 2))
        sweep = _OWN.turn_rate_change * position[:, ::-1]
        densities[:, :4] = np.hypot(densities[:, :4], np.tile(sweep, 2))
    return densities


def new_covariances(labels: Array, position_cov: Array, ego: EgoMotion) -> Array:
    speeds = _look_up(labels)[:, :2]
    if ego.velocity is None:
        speeds = np.hypot(speeds, _OWN[:2])
    cov = np.zeros((len(labels), STATES, STATES))
    cov[:, :2, :2] = position_cov
    cov[:, [2, 3], [2, 3]] = speeds**2
    cov[:, [4, 5, 6], [4, 5, 6]] = np.square([_NEW_ACCELERATION] * 2 + [_NEW_TURN_RATE])
    return cov


def _look_up(labels: Array) -> Array:
    rows = map(_ROWS.get, labels.tolist(), repeat(_ROWS[UNKNOWN]))
    return _TABLE[np.fromiter(rows, int, len(labels))]
