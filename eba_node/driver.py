"""What the driver is doing, read from the last moments of the vehicle's motion."""

from collections import deque

from eba_node.steady_turn import SteadyTurn
from mlsf_core.types import SECOND, EgoMotion, Stamp

# A movement of the wheel is judged over this long, s.
_MEMORY = 0.75
# What has been seen of it is taken for its first half.
_FOLLOW_THROUGH = 2.0
# Noise alone spans up to this many of its standard deviations.
_NOISE_SPAN = 4.0
# Wide bends last. One of this radius or less is a junction, and may end at any moment, m.
_JUNCTION_RADIUS = 40.0
# The most of the sideways acceleration that leaving a bend is trusted to undo, m/s².
_MAX_UNWINDING = 1.5
# Any more is a swerve, which nobody can be counted on for, m/s².
_MAX_STEERING = 2.5


class Driver:
    def __init__(self) -> None:
        self._history: deque[tuple[float, float, float]] = deque()
        """Seconds, speed and yaw rate."""
        self._turn = SteadyTurn()
        self.yaw_rate = 0.0
        """Without the gyro's noise, rad/s."""

    def observe(self, stamp: Stamp, ego: EgoMotion) -> None:
        now, history = stamp / SECOND, self._history
        self.yaw_rate = self._turn.update(ego.yaw_rate)
        while history and not (ego.velocity and now - _MEMORY < history[0][0] <= now):
            history.popleft()
        if ego.velocity:
            history.append((now, ego.velocity[0], self.yaw_rate))

    @property
    def braking(self) -> float:
        """The deceleration over the last three frames, m/s²."""
        recent = list(self._history)[-3:]
        if not recent or recent[-1][0] == recent[0][0]:
            return 0.0
        return (recent[0][1] - recent[-1][1]) / (recent[-1][0] - recent[0][0])

    @property
    def steering(self) -> float:
        """By how much the sideways acceleration may well change in ordinary driving, m/s².

        Someone who is turning the wheel sweeps the path over things that they never meant to hit.
        """
        if not self._history:
            return 0.0
        _, speed, yaw_rate = self._history[-1]
        tightness = yaw_rate / speed * _JUNCTION_RADIUS if speed else 0.0
        unwinding = min(abs(speed * yaw_rate) * tightness**2, _MAX_UNWINDING)
        # From end to end, so that a jolt of the gyro in between is no steering.
        turned = max(abs(yaw_rate - self._history[0][2]) - _NOISE_SPAN * self._turn.noise, 0.0)
        return min(unwinding + _FOLLOW_THROUGH * abs(speed) * turned, _MAX_STEERING)
