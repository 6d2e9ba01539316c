"""One vehicle driving one run: it brakes on BRAKE, and otherwise keeps its speed."""

from dataclasses import dataclass
from math import inf

import numpy as np

from mlsf_core.types import Array, Level
from mlsf_tools.scenarios.scenario import KMH, Run
from mlsf_tools.scenarios.stage import Stage

RATE = 10
# One frame to compute the alert, then 0.2 s until the brakes bite.
DELAY_FRAMES = 3
DECELERATION = 8.0
# Contact is looked for this many times a frame.
_SUBSTEPS = 20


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


class Trial:
    def __init__(self, run: Run, stage: Stage) -> None:
        self._stage = stage
        self._start = -run.scenario.lead_in
        self._frames = max(round((run.scenario.lead_in + run.scenario.run_out) * RATE), 1)
        self._frame = 0
        self._pending = [False] * DELAY_FRAMES
        self._closest = inf
        self.speed = run.speed * KMH
        self.bumper = self.speed * self._start
        self.outcome = Outcome()
        self.finished = False

    @property
    def time(self) -> float:
        return self._start + self._frame / RATE

    def respond(self, level: Level, reason: str) -> None:
        """Takes this frame's alert, and drives on to the next frame."""
        self._note(level, reason)
        self._pending.append(level == Level.BRAKE)
        if self.outcome.brake_time is not None and self._is_decided():
            self._drive(self._frames - self._frame)
        else:
            self._drive(1)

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
        times, bumpers, speeds = self._course(self._frames - self._frame)
        over = speeds[-1] == 0 or not self._pending[-1]
        return bool(over and self._stage.clearance(times, bumpers)[0].min() > 0)

    def _course(self, frames: int) -> tuple[Array, Array, Array]:
        """Times, places and speeds of the next frames, if no more braking is ordered."""
        step = 1 / (RATE * _SUBSTEPS)
        braking = np.repeat((self._pending + [False] * frames)[:frames], _SUBSTEPS)
        lost = np.cumsum(braking) * DECELERATION * step
        speeds = np.sign(self.speed) * np.maximum(abs(self.speed) - lost, 0)
        means = (np.append(self.speed, speeds[:-1]) + speeds) / 2
        times = self.time + step * np.arange(1, len(speeds) + 1)
        return times, self.bumper + np.cumsum(means) * step, speeds

    def _drive(self, frames: int) -> None:
        times, bumpers, speeds = self._course(frames)
        distances, others = self._stage.clearance(times, bumpers)
        nearest = int(distances.argmin())
        self._closest = min(self._closest, float(distances[nearest]))
        self.outcome.gap = self._closest if self._closest < inf else None
        if self._closest == 0:
            self.outcome.impact_speed = abs(float(speeds[nearest] - others[nearest])) / KMH
        self.bumper, self.speed = float(bumpers[-1]), float(speeds[-1])
        self._frame += frames
        del self._pending[:frames]
        self.finished = self._closest == 0 or self._frame >= self._frames
