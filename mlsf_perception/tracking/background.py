"""The velocity that a standing object appears to have: zero, unless the ego speed is unknown.

The sensor monitor measures that speed in the scans, so this serves object lists that come without.
"""

from dataclasses import dataclass

import numpy as np

from mlsf_core.types import Array, EgoMotion
from mlsf_perception.tracking.columns import as_complex
from mlsf_perception.tracking.motion import VELOCITY

# A track's velocity is worth asking from this many sightings.
_SETTLED_HITS = 3
# A track agrees with the background within this speed, m/s.
_AGREEMENT = 1.0
# So many tracks that move as one are the roadside, not traffic.
_QUORUM = 12
# Holds the turn rate at zero until tracks lie further apart than this, m.
_LEVER = 10.0
_REFINEMENTS = 3


@dataclass(frozen=True)
class Background:
    """A rigid motion on the ground, in complex numbers."""

    velocity: complex = 0j
    turn_rate: float = 0.0
    certain: bool = True
    """Whether it is known well enough to stand in for a track's own velocity."""

    @classmethod
    def of(cls, tracks: Array, ego: EgoMotion) -> "Background":
        """Without the ego speed, it is the motion that most tracks share."""
        if ego.velocity is not None:
            return cls()
        states = tracks["mean"][(tracks["hits"] >= _SETTLED_HITS) & (tracks["unseen"] == 0)]
        if not len(states):
            return cls(certain=False)
        return cls.fitted(as_complex(states), as_complex(states[:, VELOCITY]))

    @classmethod
    def fitted(cls, position: Array, velocity: Array, lever: float = _LEVER) -> "Background":
        """The motion that most of these objects share."""
        fit = cls(complex(np.median(velocity.real), np.median(velocity.imag)))
        for _ in range(_REFINEMENTS):
            weight = (1 + np.abs((velocity - fit.flow(position)) / _AGREEMENT) ** 2) ** -2
            centre, drift = np.array([position, velocity]) @ weight / weight.sum()
            arm = position - centre
            moment = weight @ (arm.conj() * (velocity - drift)).imag
            turn_rate = moment / (weight @ np.abs(arm) ** 2 + lever**2)
            fit = cls(drift - 1j * turn_rate * centre, turn_rate)
        agreeing = np.count_nonzero(np.abs(velocity - fit.flow(position)) < _AGREEMENT)
        return cls(complex(fit.velocity), float(fit.turn_rate), bool(agreeing >= _QUORUM))

    def flow(self, position: Array) -> Array:
        return self.velocity + 1j * self.turn_rate * position
