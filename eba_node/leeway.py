"""How far aside of their prediction the vehicle and an object may be when they meet.

A predicted overlap that is smaller than this leeway is no reason for an alert. Each term is a
sideways distance at the time of contact, and they add up as independent errors do.
"""

from dataclasses import dataclass
from math import hypot, inf, radians, tan

from eba_node.threat import TURNING_OFF, Threat
from mlsf_core.geometry import is_person_sized
from mlsf_core.types import Level

# BRAKE cannot be put right later, so it counts on this share of the own driver's steering.
_TRUST_TO_BRAKE = 0.5
# In town, a driver weaves past parked cars with this, m/s². Above that speed, m/s, ever less.
_WEAVING, _TOWN = 0.25, 8.0
# Another driver steers out of the way with this as a rule, and with the second if need be, m/s².
_GIVING_WAY = {Level.WARN: 1.5, Level.BRAKE: 2.5}
_TURNING_CIRCLE = 5.0
# The sideways acceleration with which drivers take a bend at ease, and at most, m/s².
_EASY_BEND, _HARD_BEND = 1.5, 3.0
# A box's heading is known no better than this.
_HEADING_NOISE = radians(4)
# Without a gyro the path is a guess, which is off by about this much where it matters, m.
_UNKNOWN_PATH = 0.6
# The share of the tracker's standard deviation that speaks for a miss. A person may as well be hit.
_TRACK_SHARE, _PERSON_SHARE = 1.0, 0.4
# A box's side is known no better than this, m.
_SIDE_NOISE = 0.08


@dataclass(frozen=True)
class Leeway:
    steering: float
    """The sideways acceleration by which the own driver may well leave the path, m/s²."""
    knows_path: bool
    trusts_gyro: bool
    """False where the tracks are judged as if a reported turn were the gyro's fault."""

    def excuse(self, threat: Threat, level: Level) -> str:
        """The cause of the largest term, if all terms together exceed the overlap."""
        for side, overlap in zip((1, -1), threat.overlaps, strict=True):
            terms = self._terms(threat, level, side)
            if overlap < hypot(*terms.values()):
                return max(terms, key=terms.__getitem__)
        return ""

    def _terms(self, threat: Threat, level: Level, side: int) -> dict[str, float]:
        """By cause, the leeway for passing on the left (a `side` of 1) or on the right, m."""
        motion, time = threat.motion, threat.time_to_collision
        per_acceleration, to_brake = time**2 / 2, level is Level.BRAKE
        weaving = min(_WEAVING, _WEAVING * _TOWN / threat.speed)
        steering = self.steering * self.trusts_gyro
        steering = steering * _TRUST_TO_BRAKE if to_brake else steering + weaving
        may_bend = not (to_brake and self.trusts_gyro)
        share = _PERSON_SHARE if is_person_sized(threat.item) else _TRACK_SHARE
        drift = share * motion.across_std * time if motion.across else 0.0
        return {
            "it is predicted only to graze the path": hypot(_SIDE_NOISE, drift),
            "the driver is steering round it": steering * per_acceleration,
            "its driver can still give way": _giving_way(threat, level, side) * per_acceleration,
            "the road seems to bend before it": _bend(threat, side) if may_bend else 0.0,
            "taken for the road's edge": inf if _may_be_edge(threat) else 0.0,
            "the path is not known": 0.0 if self.knows_path else _unknown_turn(threat),
        }


def _giving_way(threat: Threat, level: Level, side: int) -> float:
    """By a vehicle that comes on or turns off. The better it lines up, the more steering helps."""
    along, across = threat.motion.along, threat.motion.across
    turns_off = threat.leaving and -side * across > tan(TURNING_OFF) * along > 0
    if not (along < 0 or turns_off) or is_person_sized(threat.item):
        return 0.0
    usual = _GIVING_WAY[level]
    return min(usual * along**2 / (along**2 + across**2), along**2 / _TURNING_CIRCLE)


def _bend(threat: Threat, side: int) -> float:
    """Rails and vehicles line up with the road. One that is askew shows a bend that is to come."""
    turn, time = side * threat.skew - _HEADING_NOISE, threat.time_to_collision
    if turn <= 0:
        return 0.0
    return min(
        (threat.speed * time + max(threat.item.size[:2])) * turn / 2, _EASY_BEND * time**2 / 2
    )


def _may_be_edge(threat: Threat) -> bool:
    """A rail goes on past its box, so it is cleared only by following it."""
    return threat.road_edge and threat.swerve < _HARD_BEND


def _unknown_turn(threat: Threat) -> float:
    """What seems to cross may be standing while the vehicle turns. It then comes half as far.

    A person gets the benefit of that doubt.
    """
    if is_person_sized(threat.item):
        return 0.0
    return _UNKNOWN_PATH + abs(threat.motion.across) * threat.time_to_collision / 2
