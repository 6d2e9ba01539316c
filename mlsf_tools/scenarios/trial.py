"""One vehicle driving one run: it brakes on BRAKE, and otherwise keeps its speed."""

from dataclasses import dataclass
from math import inf, radians

import numpy as np

from mlsf_core.health import SensorHealth
from mlsf_core.types import SECOND, Array, EgoMotion, Level, Stamp
from mlsf_tools.scenarios.scenario import KMH, Run
from mlsf_tools.scenarios.scene import Stage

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


RATE = 10
"""Unless the scenario has its own."""
# Of an ideal vehicle: one frame to compute the alert, then 0.2 s until the brakes bite.
DELAY_FRAMES = 3
DECELERATION = 8.0
# The vehicle is moved, and contact is looked for, this many times a second.
_STEPS = 200
# Its multiples spread evenly over a period, however many there are.
_GOLDEN_RATIO = 0.618


@dataclass
class Outcome:
    """Times are from the run's time zero, and None if that alert never came."""

    warn_time: float | None = None
    warn_ttc: float | None = None
    brake_time: float | None = None
    brake_ttc: float | None = None
    reason: str = ""
    """Of the first BRAKE, or else of the first WARN."""
    gap: float | None = None
    """The closest that the vehicle came to anything solid, m."""
    impact_speed: float | None = None
    """Relative to what was hit, km/h."""
    diagnosis: str = ""
    """The first cause that the LiDAR or the ego motion was flagged with."""
    flagged_from: float | None = None
    flagged_until: float | None = None
    """When both were OK again."""


class Trial:
    def __init__(self, run: Run, stage: Stage) -> None:
        scenario, self._stage = run.scenario, stage
        self._steps = round(_STEPS / scenario.rate)
        self.period = self._steps / _STEPS
        phase = (run.seed * _GOLDEN_RATIO) % 1 if scenario.stagger else 0.0
        self._start = -scenario.lead_in - phase * self.period
        self._frames = max(round((scenario.lead_in + scenario.run_out) / self.period), 1)
        self._frame = 0
        self.imperfections = flaws = Imperfections.of(run)
        self._build_up = max(round(flaws.build_up * _STEPS), 1)
        delay = round((1 / RATE + flaws.dead_time + scenario.delay) * _STEPS)
        self._pending = [False] * (self._build_up - 1 + delay)
        """For each step, whether braking is ordered. The force is their running mean."""
        self.pitch = 0.0
        self._closest = inf
        self.speed = run.speed * KMH
        self.bumper = self.speed * self._start
        self.outcome = Outcome()
        self.finished = False

    @property
    def time(self) -> float:
        return self._start + self._frame * self._steps / _STEPS

    def respond(self, level: Level, reason: str) -> None:
        """Takes this frame's alert, and drives on to the next frame."""
        self._note(level, reason)
        self._pending += [level == Level.BRAKE] * self._steps
        if self.outcome.brake_time is not None and self._is_decided():
            self._drive(self._frames - self._frame)
        else:
            self._drive(1)

    def note_health(self, health: SensorHealth) -> None:
        outcome = self.outcome
        causes = [f"{name}: {each.cause}" for name, each in health.sensors.items() if each.cause]
        if causes and not outcome.diagnosis:
            outcome.diagnosis, outcome.flagged_from = causes[0], self.time
        if causes:
            outcome.flagged_until = None
        elif outcome.diagnosis and outcome.flagged_until is None:
            outcome.flagged_until = self.time

    def _note(self, level: Level, reason: str) -> None:
        outcome = self.outcome
        if level >= Level.WARN and outcome.brake_time is None:
            ttc = self._stage.time_to_collision(self.time, self.bumper, self.speed)
            if outcome.warn_time is None:
                outcome.warn_time, outcome.warn_ttc, outcome.reason = self.time, ttc, reason
            if level == Level.BRAKE:
                outcome.brake_time, outcome.brake_ttc, outcome.reason = self.time, ttc, reason

    def _is_decided(self) -> bool:
        """The braking already ordered ends the matter, so the sensors can be spared."""
        times, bumpers, speeds, _ = self._course(self._frames - self._frame)
        over = speeds[-1] == 0 or not self._pending[-1]
        return bool(over and self._stage.clearance(times, bumpers)[0].min() > 0)

    def _course(self, frames: int) -> tuple[Array, Array, Array, Array]:
        """The next frames' times, places, speeds and decelerations, with no further orders."""
        step, count = 1 / _STEPS, frames * self._steps
        orders = np.cumsum([0, *self._pending, *[False] * count])[: count + self._build_up]
        force = (orders[self._build_up :] - orders[: -self._build_up]) / self._build_up
        braking = force * DECELERATION * self.imperfections.strength
        lost = np.cumsum(braking) * step
        speeds = np.sign(self.speed) * np.maximum(abs(self.speed) - lost, 0)
        means = (np.append(self.speed, speeds[:-1]) + speeds) / 2
        times = self.time + step * np.arange(1, len(speeds) + 1)
        return times, self.bumper + np.cumsum(means) * step, speeds, braking * np.sign(speeds)

    def _drive(self, frames: int) -> None:
        times, bumpers, speeds, braking = self._course(frames)
        distances, others = self._stage.clearance(times, bumpers)
        nearest = int(distances.argmin())
        self._closest = min(self._closest, float(distances[nearest]))
        self.outcome.gap = self._closest if self._closest < inf else None
        if self._closest == 0:
            self.outcome.impact_speed = abs(float(speeds[nearest] - others[nearest])) / KMH
        self.bumper, self.speed = float(bumpers[-1]), float(speeds[-1])
        self.pitch = float(braking[-1]) * self.imperfections.dive
        self._frame += frames
        del self._pending[: frames * self._steps]
        self.finished = self._closest == 0 or self._frame >= self._frames
