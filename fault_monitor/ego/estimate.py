"""The one estimate of ego motion: as reported, unless the scenery contradicts it."""

from dataclasses import replace
from math import isfinite

from calibration.rig import Vehicle
from fault_monitor.ego.channel import Channel, Limits, Sighting
from mlsf_core.health import NO_ODOMETER, SCENERY, EgoHealth, LidarHealth
from mlsf_core.pairing.ego_sources import implausible_velocity
from mlsf_core.types import EgoMotion, HealthStatus
from mlsf_perception.odometry.odometry import Displacement

_SPEED = Limits(absolute=0.5, relative=0.05, usual_change=10.0, largest_change=12.0)
_YAW_RATE = Limits(absolute=0.02, relative=0.1, usual_change=0.4, largest_change=4.0)
# No road vehicle turns faster, rad/s, or corners harder, m/s².
_FASTEST_TURN, _HARDEST_CORNERING = 2.0, 15.0
# With this share of the winning votes, the odometer fits the scenery, and the rest is traffic.
_MINORITY = 0.4
# Against one car or pedestrian, a turn that is known no better than this says nothing, rad/s.
_ROUGHEST_TURN = 0.05
# Slower than this is the scans' noise, m/s.
_STANDSTILL = 0.2
# From the rear bumper to the axle that does not slip sideways, m.
_REAR_OVERHANG = 1.0


def axle_distance(vehicle: Vehicle) -> float:
    """How far the LiDAR is ahead of the rear axle, and so how it swings out in a turn."""
    return -vehicle.rear - _REAR_OVERHANG


def is_refuted(speed: float, moved: Displacement, seconds: float) -> bool:
    """Whether a difference between the scans and this speed cannot be put down to traffic.

    Traffic that drives along makes the vehicle seem slower, or to reverse. Nothing but scenery
    streams backwards on both sides.
    """
    seen = moved.shift.real / seconds
    if moved.support(speed * seconds) > _MINORITY or seen < -_SPEED.absolute:
        return False
    return moved.has_static_landmarks or (moved.is_on_both_sides and seen > speed)


class EgoMonitor:
    def __init__(self, vehicle: Vehicle) -> None:
        self._axle = axle_distance(vehicle)
        self._speed = Channel("speed", _SPEED, _explain_speed)
        self._turn = Channel("yaw rate", _YAW_RATE, _explain_turn)
        self._sideways, self._source = 0.0, ""

    @property
    def speed(self) -> float | None:
        return self._speed.value

    @property
    def trusted_speed(self) -> float | None:
        """The odometer's, unless it is missing or wrong."""
        return None if self._speed.fault or self._speed.is_replaced else self._speed.value

    @property
    def motion(self) -> EgoMotion:
        speed, turn = self._speed, self._turn
        yaw_rate = turn.value or 0.0
        if speed.value is None:
            return EgoMotion(None, yaw_rate)
        # The scans' own sideways motion is too noisy to steer the path by.
        as_reported = not any(each.fault or each.is_replaced for each in (speed, turn))
        sideways = self._sideways if as_reported else yaw_rate * self._axle
        source = SCENERY if speed.is_replaced else self._source
        return EgoMotion((speed.value, sideways), yaw_rate, source)

    def update(
        self,
        reported: EgoMotion,
        moved: Displacement | None,
        seconds: float,
        sight: LidarHealth | None,
    ) -> EgoHealth:
        """`sight` is None without a scan. A LiDAR in fog may stand in, but accuses nobody."""
        if not all(map(isfinite, (*(reported.velocity or ()), reported.yaw_rate))):
            reported = EgoMotion()
        speed = reported.velocity[0] if reported.velocity else None
        is_silent = speed is None and not reported.yaw_rate
        seen_speed, seen_turn = self._sightings(speed, moved, seconds)
        if sight and sight.status is HealthStatus.DEGRADED:
            seen_speed = seen_speed and replace(seen_speed, can_refute=False)
            seen_turn = seen_turn and replace(seen_turn, can_refute=False)
        self._speed.update(speed, seen_speed, seconds, implausible_velocity(reported))
        yaw_rate = None if is_silent else reported.yaw_rate
        self._turn.update(yaw_rate, seen_turn, seconds, self._implausible_turn(reported.yaw_rate))
        if reported.velocity:
            self._sideways, self._source = reported.velocity[1], reported.source or "odometer"
        status, cause = self._verdict()
        has_scan = sight is not None and sight.status is HealthStatus.OK
        return EgoHealth(
            status,
            cause,
            self.motion,
            has_scan and not self._speed.is_confirmed,
            has_scan and not self._turn.is_confirmed,
        )

    def finds_standing(self, moved: Displacement, seconds: float) -> bool:
        """Whether what the scans matched stands still, by this estimate."""
        if moved.is_scenery or self.speed is None:
            return moved.is_scenery
        return abs(moved.shift.real / seconds - self.speed) < 2 * _SPEED.absolute

    def _sightings(
        self, speed: float | None, moved: Displacement | None, seconds: float
    ) -> tuple[Sighting | None, Sighting | None]:
        if moved is None:
            return None, None
        seen, is_scenery = moved.shift.real / seconds, moved.is_scenery
        claimed = self._speed.value if speed is None else speed
        refutes = claimed is not None and is_refuted(claimed, moved, seconds)
        seen = seen if abs(seen) > _STANDSTILL else 0.0
        travel = Sighting(seen, moved.forward_std / seconds, is_scenery, refutes)
        if (deviation := moved.turn_std / seconds) > _ROUGHEST_TURN:
            return travel, None
        is_sharp = 3 * deviation < 2 * _YAW_RATE.absolute
        return travel, Sighting(moved.turn / seconds, deviation, is_scenery or is_sharp, is_scenery)

    def _implausible_turn(self, yaw_rate: float) -> str:
        cornering = abs(yaw_rate * (self._speed.value or 0.0))
        if abs(yaw_rate) > _FASTEST_TURN or cornering > _HARDEST_CORNERING:
            return f"a yaw rate of {yaw_rate:.1f} rad/s is impossible; is it in deg/s?"
        return ""

    def _verdict(self) -> tuple[HealthStatus, str]:
        speed, turn = self._speed, self._turn
        causes = [NO_ODOMETER if speed.is_missing else speed.fault]
        causes += [] if turn.is_missing else [turn.fault]
        if not (cause := "; ".join(filter(None, causes))):
            return HealthStatus.OK, ""
        return HealthStatus.FAILED if speed.value is None else HealthStatus.DEGRADED, cause


def _explain_speed(reported: float, seen: float) -> str:
    if abs(reported) < _STANDSTILL:
        return "the speed reads zero while the scenery moves"
    if reported * seen < 0:
        return "the speed has the wrong sign"
    return f"the speed reads {reported:.1f} m/s where the scenery shows {seen:.1f}"


def _explain_turn(reported: float, seen: float) -> str:
    if not reported:
        return "the yaw rate reads zero while the scenery turns"
    hint = "; is it in deg/s?" if abs(reported) > max(30 * abs(seen), 0.5) else ""
    return f"the yaw rate reads {reported:.2f} rad/s where the scenery shows {seen:.2f}{hint}"
