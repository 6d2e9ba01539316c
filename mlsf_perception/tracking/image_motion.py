"""How a box moves in the image.

The state is the centre's two pixels, the logarithms of the width and the height, and the rates of
all four. Noise is a share of the box's size, so it suits any range and any resolution.
"""

import numpy as np

from mlsf_core.types import Array, Box
from mlsf_perception.tracking.ukf import Estimate, Transition

# Standard deviations for the four, in sizes of the box: of a detector's error, of a new track's
# rates, and of the rates' change within one second. Steering sweeps a small box far sideways.
_DETECTOR = np.array([0.07, 0.06, 0.12, 0.09])
_NEW_RATE = np.array([4.0, 1.0, 0.6, 0.6])
_RATE_CHANGE = np.array([2.5, 1.0, 0.6, 0.5])
_OF_CENTRE = np.array([1, 1, 0, 0])


def measure(boxes: Array) -> Array:
    return np.hstack([(boxes[:, :2] + boxes[:, 2:]) / 2, np.log(boxes[:, 2:] - boxes[:, :2])])


def box(state: Array) -> Box:
    half = np.exp(state[2:4]) / 2
    left, top, right, bottom = np.concatenate([state[:2] - half, state[:2] + half]).tolist()
    return left, top, right, bottom


def measurement_variance(states: Array) -> Array:
    return (_DETECTOR * _units(states)) ** 2


def start(measured: Array) -> Estimate:
    variance = np.hstack([measurement_variance(measured), (_NEW_RATE * _units(measured)) ** 2])
    return np.hstack([measured, np.zeros_like(measured)]), variance[:, None] * np.eye(8)


def step(states: Array, seconds: float) -> tuple[Transition, Array]:
    """The transition and the process noise."""

    def advance(state: Array) -> Array:
        return np.concatenate([state[:4] + seconds * state[4:], state[4:]])

    t = seconds
    white_acceleration = np.array([[t**3 / 3, t**2 / 2], [t**2 / 2, t]])
    densities = (_RATE_CHANGE * _units(states))[:, None] ** 2 * np.eye(4)
    return advance, np.einsum("ab,nij->naibj", white_acceleration, densities).reshape(-1, 8, 8)


def _units(states: Array) -> Array:
    """The box's size for its centre, and 1 for the logarithms."""
    return np.exp((states[:, 2:3] + states[:, 3:4]) * _OF_CENTRE / 2)
