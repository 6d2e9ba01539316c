"""What one threat calls for, and what speaks against that."""

from dataclasses import dataclass

from eba_node.leeway import Leeway
from eba_node.settings import BrakeSettings
from eba_node.threat import Threat
from mlsf_core.types import Grounds, Level, Sensor

# From 30 km/h down the warning time shrinks with the speed: in a car park, everything is near.
TOWN_SPEED = 8.0
# Below 10 km/h, where UN R152 ends too, drivers roll up close on purpose: the early WARN fades out.
_PARKING_SPEED = 2.75
# A driver who brakes with this share of what is needed has seen the threat.
_AWARE = 0.6
# BRAKE comes this much before the last frame that leaves time, for errors of range, s.
_RANGE_MARGIN = 0.05
# The errors of two speeds can add up to this, which would close a short gap within seconds, m/s.
_KEEPING_PACE = 0.6
# The detector's score from which its boxes are seldom wrong.
_SURE = 0.6


@dataclass(frozen=True)
class Timing:
    period: float
    """Until the next frame, s."""
    lateness: float
    """By how much this frame is older than `brake_delay` allows for, s."""

    @property
    def last_call(self) -> float:
        """With less time to brake than this, the next frame would come too late."""
        return self.period + self.lateness + _RANGE_MARGIN

    def stopping_distance(self, speed: float, settings: BrakeSettings) -> float:
        return speed * (self.lateness + settings.brake_delay + speed / (2 * settings.deceleration))

    def grounds(self, threat: Threat, settings: BrakeSettings) -> Grounds:
        return Grounds(
            threat.item.id,
            threat.gap,
            threat.speed - threat.motion.along,
            threat.time_to_collision,
            threat.speed,
            self.stopping_distance(threat.speed, settings),
            threat.time_to_brake - self.lateness,
        )

    def warning_distance(self, speed: float, settings: BrakeSettings) -> float:
        """From where a standing obstacle is warned of."""
        reacting = speed * (self.last_call - self.lateness + settings.reaction_time)
        by_brakes = self.stopping_distance(speed, settings) + reacting
        return max(speed * (settings.warning_time + self.lateness), by_brakes) + settings.standoff


def called_for(threat: Threat, timing: Timing, settings: BrakeSettings) -> Level:
    """By time alone."""
    reserve = settings.brake_margin * threat.speed**2 / (2 * settings.deceleration)
    margin = max(reserve - settings.standoff, 0.0) / threat.speed
    spare = threat.time_to_brake - timing.last_call - margin
    if spare < 0:
        return Level.BRAKE
    warning_time = settings.warning_time * min(threat.speed / TOWN_SPEED, 1)
    reaction_time = settings.reaction_time * min(threat.speed / _PARKING_SPEED, 1) ** 2
    near = threat.time_to_collision - timing.lateness < warning_time
    return Level.WARN if near or spare < reaction_time else Level.SAFE


def highest_level(threat: Threat, is_solid: bool) -> Level:
    """A camera's range jumps with the box that it draws, which reads as something oncoming."""
    is_guessed = Sensor.LIDAR not in threat.item.sensors and threat.motion.along < 0
    return Level.BRAKE if is_solid and not is_guessed else Level.WARN


def objection(
    threat: Threat,
    level: Level,
    is_solid: bool,
    leeway: Leeway,
    braking: float,
    settings: BrakeSettings,
) -> str:
    """Why the threat is dismissed, if it is. `braking` is the driver's."""
    if threat.speed < settings.min_speed:
        return "the driver is manoeuvring"
    if threat.motion.along_std > max(threat.speed / 2, TOWN_SPEED / 2):
        return "its speed is not known yet"
    if not threat.motion.braking and threat.speed - threat.motion.along < _KEEPING_PACE:
        return "it keeps pace with the vehicle"
    if excuse := leeway.excuse(threat, level):
        return excuse
    # A healthy LiDAR that finds nothing there outweighs the camera, though not a sure one on what
    # stands right ahead: black paint can swallow the beams.
    if not (is_solid or (threat.in_path and threat.item.score >= _SURE)):
        return "the LiDAR finds nothing there"
    if level is Level.WARN and braking > _AWARE * threat.deceleration:
        return "the driver is braking already"
    return ""
