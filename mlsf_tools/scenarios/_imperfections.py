"""How one run's vehicle differs from what the brake assist assumes. Each run draws its own."""

from dataclasses import dataclass
from math import radians

import numpy as np

from mlsf_core.types import SECOND, EgoMotion, Stamp
from mlsf_tools.scenarios.scenario import Run

# Standard deviations: a share of the speed, m/s, rad/s twice, and s.
_SPEED_SCALE, _SPEED_NOISE, _GYRO_BIAS, _GYRO_NOISE, _STAMP_JITTER = 0.01, 0.05, 0.002, 0.01, 0.008
# Drawn evenly: from the alert until the pads touch, s; from there to full force, s; a share of it.
_DEAD_TIME, _BUILD_UP, _STRENGTH = (0.06, 0.14), (0.14, 0.26), (0.93, 1.07)
# A soft car dives by 2° under full braking, rad for each m/s².
_DIVE = radians(2.0) / 8


@dataclass(frozen=True)
class Imperfections:
    """The defaults are those of a vehicle that has none."""

    speed_scale: float = 1.0
    gyro_bias: float = 0.0
    noise: float = 0.0
    """Scales all that changes from frame to frame."""
    dead_time: float = 0.2
    build_up: float = 0.0
    strength: float = 1.0
    dive: float = 0.0

    @classmethod
    def of(cls, run: Run) -> "Imperfections":
        if run.scenario.ideal:
            return cls()
        rng = np.random.default_rng(run.entropy)
        scale, bias = rng.normal((1, 0), (_SPEED_SCALE, _GYRO_BIAS)).tolist()
        dead_time, build_up, strength = (
            rng.uniform(*each) for each in (_DEAD_TIME, _BUILD_UP, _STRENGTH)
        )
        return cls(scale, bias, 1.0, dead_time, build_up, strength, _DIVE)

    def reported(self, ego: EgoMotion, rng: np.random.Generator) -> EgoMotion:
        """By wheels, which read zero at rest, and a gyro."""
        if not self.noise or ego.velocity is None:
            return ego
        speed_error, turn_error = rng.normal(0, (_SPEED_NOISE, _GYRO_NOISE)).tolist()
        speed = ego.velocity[0] and ego.velocity[0] * self.speed_scale + self.noise * speed_error
        return EgoMotion((speed, 0.0), ego.yaw_rate + self.gyro_bias + self.noise * turn_error)

    def stamped(self, stamp: Stamp, rng: np.random.Generator) -> Stamp:
        return stamp + round(rng.normal(0, self.noise * _STAMP_JITTER) * SECOND)
