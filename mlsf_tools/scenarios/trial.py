"""The simulated vehicle of one run. It brakes on BRAKE, and otherwise keeps its speed."""

from dataclasses import dataclass
from math import inf, radians

import numpy as np

from mlsf_core.health import SensorHealth
from mlsf_core.types import SECOND, Array, EgoMotion, Level, Stamp
from mlsf_tools.scenarios.scenario import KMH, Run
from mlsf_tools.scenarios.scene import World

DECELERATION = 8.0
"""The nominal deceleration under full braking, m/s²."""
# From a frame's stamp until its alert reaches the brakes, s.
_ALERT_LATENCY = 0.1
# How often the vehicle is moved and checked for contact, Hz.
_STEP_RATE = 200
# Multiples of this, modulo 1, spread evenly over the frame period for any number of seeds.
_GOLDEN_RATIO = 0.618

# The standard deviations of the sensors' errors.
_SPEED_SCALE_STD = 0.01  # a share of the speed, drawn once for each run
_SPEED_NOISE_STD = 0.05  # m/s
_GYRO_BIAS_STD = 0.002  # rad/s, drawn once for each run
_GYRO_NOISE_STD = 0.01  # rad/s
_STAMP_JITTER_STD = 0.008  # s
# Each run draws its brake uniformly from these ranges. `Imperfections` explains them.
_DEAD_TIME, _BUILD_UP, _STRENGTH = (0.06, 0.14), (0.14, 0.26), (0.93, 1.07)
# The nose of a softly sprung car dives by 2° under full braking.
_DIVE = radians(2.0) / DECELERATION


@dataclass(frozen=True)
class Imperfections:
    """The errors of the vehicle's ego motion, stamps and brake. The defaults are an ideal one's."""

    speed_scale: float = 1.0
    gyro_bias: float = 0.0
    is_noisy: bool = False
    """Whether the ego motion and the stamps have noise that changes from frame to frame."""
    dead_time: float = 0.2
    """From the alert until the brake pads touch, s."""
    build_up: float = 0.0
    """From then until the full force is reached, s."""
    strength: float = 1.0
    """The full deceleration, as a share of `DECELERATION`."""
    dive: float = 0.0
    """The pitch under braking, rad per m/s²."""

    @classmethod
    def of(cls, run: Run) -> "Imperfections":
        if run.scenario.ideal:
            return cls()
        rng = np.random.default_rng(run.noise_seed)
        scale, bias = rng.normal((1, 0), (_SPEED_SCALE_STD, _GYRO_BIAS_STD)).tolist()
        return cls(
            speed_scale=scale,
            gyro_bias=bias,
            is_noisy=True,
            dead_time=rng.uniform(*_DEAD_TIME),
            build_up=rng.uniform(*_BUILD_UP),
            strength=rng.uniform(*_STRENGTH),
            dive=_DIVE,
        )

    def measured(self, ego: EgoMotion, rng: np.random.Generator) -> EgoMotion:
        """The motion as a gyro and wheel sensors report it. The wheels read exactly 0 at rest."""
        if not self.is_noisy or ego.velocity is None:
            return ego
        speed_error, turn_error = rng.normal(0, (_SPEED_NOISE_STD, _GYRO_NOISE_STD)).tolist()
        speed = ego.velocity[0] and ego.velocity[0] * self.speed_scale + speed_error
        return EgoMotion((speed, 0.0), ego.yaw_rate + self.gyro_bias + turn_error)

    def jittered(self, stamp: Stamp, rng: np.random.Generator) -> Stamp:
        return stamp + round(rng.normal(0, _STAMP_JITTER_STD) * SECOND) if self.is_noisy else stamp


@dataclass
class Outcome:
    """What happened in a run. Times count from its time zero, and are None for "never"."""

    warn_time: float | None = None
    warn_ttc: float | None = None
    brake_time: float | None = None
    brake_ttc: float | None = None
    reason: str = ""
    """The reason given for the first BRAKE, or else for the first WARN."""
    gap: float | None = None
    """The closest that the vehicle came to anything solid, m."""
    impact_speed: float | None = None
    """The speed at contact, relative to what was hit, km/h."""
    diagnosis: str = ""
    """The first cause that the LiDAR or the ego motion was flagged with."""
    flagged_from: float | None = None
    flagged_until: float | None = None
    """When the LiDAR and the ego motion were both OK again."""

    @property
    def warning_lead(self) -> float | None:
        """The time from the first WARN to the first BRAKE, s."""
        if self.warn_time is None or self.brake_time is None:
            return None
        return self.brake_time - self.warn_time


class Trial:
    """Drives one vehicle through a run, frame by frame, and records the `outcome`."""

    def __init__(self, run: Run, world: World) -> None:
        scenario, self._world = run.scenario, world
        self._steps_per_frame = round(_STEP_RATE / scenario.rate)
        self.period = self._steps_per_frame / _STEP_RATE
        phase = (run.seed * _GOLDEN_RATIO) % 1 if scenario.stagger else 0.0
        self._start = -scenario.lead_in - phase * self.period
        self._frame_count = max(round((scenario.lead_in + scenario.run_out) / self.period), 1)
        self._frame = 0
        self.imperfections = Imperfections.of(run)
        self._build_up_steps = max(round(self.imperfections.build_up * _STEP_RATE), 1)
        delay = round((_ALERT_LATENCY + self.imperfections.dead_time + scenario.delay) * _STEP_RATE)
        self._commands = [False] * (self._build_up_steps - 1 + delay)
        """A delay line of brake commands, one for each step. Their moving average is the force."""
        self.pitch = 0.0
        self._closest = inf
        self.speed = run.speed * KMH
        self.bumper = self.speed * self._start
        self.outcome = Outcome()
        self.finished = False

    @property
    def time(self) -> float:
        return self._start + self._frame * self._steps_per_frame / _STEP_RATE

    def respond(self, level: Level, reason: str) -> None:
        """Takes this frame's alert, and drives on to the next frame."""
        self._note_alert(level, reason)
        self._commands += [level == Level.BRAKE] * self._steps_per_frame
        if self.outcome.brake_time is not None and self._is_decided():
            self._drive(self._frame_count - self._frame)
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

    def _note_alert(self, level: Level, reason: str) -> None:
        outcome = self.outcome
        if level >= Level.WARN and outcome.brake_time is None:
            ttc = self._world.time_to_collision(self.time, self.bumper, self.speed)
            if outcome.warn_time is None:
                outcome.warn_time, outcome.warn_ttc, outcome.reason = self.time, ttc, reason
            if level == Level.BRAKE:
                outcome.brake_time, outcome.brake_ttc, outcome.reason = self.time, ttc, reason

    def _is_decided(self) -> bool:
        """Whether the run can be finished without simulating the sensors, which is far quicker.

        That is so if the commands given so far avoid contact, and the vehicle either stops or has
        been told to release the brake.
        """
        times, bumpers, speeds, _ = self._predict(self._frame_count - self._frame)
        braking_ends = speeds[-1] == 0 or not self._commands[-1]
        return bool(braking_ends and self._world.clearance(times, bumpers)[0].min() > 0)

    def _predict(self, frames: int) -> tuple[Array, Array, Array, Array]:
        """Time, position, speed and deceleration at each step, if no further BRAKE comes."""
        step, count = 1 / _STEP_RATE, frames * self._steps_per_frame
        window = self._build_up_steps
        running_sum = np.cumsum([0, *self._commands, *[False] * count])[: count + window]
        force = (running_sum[window:] - running_sum[:-window]) / window
        braking = force * DECELERATION * self.imperfections.strength
        speed_lost = np.cumsum(braking) * step
        speeds = np.sign(self.speed) * np.maximum(abs(self.speed) - speed_lost, 0)
        mean_speeds = (np.append(self.speed, speeds[:-1]) + speeds) / 2
        times = self.time + step * np.arange(1, len(speeds) + 1)
        return times, self.bumper + np.cumsum(mean_speeds) * step, speeds, braking * np.sign(speeds)

    def _drive(self, frames: int) -> None:
        times, bumpers, speeds, braking = self._predict(frames)
        distances, other_speeds = self._world.clearance(times, bumpers)
        nearest = int(distances.argmin())
        self._closest = min(self._closest, float(distances[nearest]))
        self.outcome.gap = self._closest if self._closest < inf else None
        if self._closest == 0:
            self.outcome.impact_speed = abs(float(speeds[nearest] - other_speeds[nearest])) / KMH
        self.bumper, self.speed = float(bumpers[-1]), float(speeds[-1])
        self.pitch = float(braking[-1]) * self.imperfections.dive
        self._frame += frames
        del self._commands[: frames * self._steps_per_frame]
        self.finished = self._closest == 0 or self._frame >= self._frame_count
