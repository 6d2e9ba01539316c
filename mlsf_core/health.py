"""The health of the LiDAR and of the ego motion, which travels with each frame."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import TypeAlias

from mlsf_core.types import CameraStatus, EgoMotion, Stamp

Status: TypeAlias = CameraStatus
"""OK, DEGRADED or FAILED: every sensor has the same three."""

LIDAR, EGO = "lidar", "ego"
"""Their names in results and messages."""
NO_SCAN, NO_ODOMETER = "no scan", "no odometer"
SCENERY = "scenery"
"""The source of ego motion that was measured in the scans."""


@dataclass(frozen=True)
class LidarHealth:
    status: Status = Status.OK
    cause: str = ""
    range: float | None = None
    """How far it can see along the driving path, from the bumper, m. None if not measured."""
    name: str = ""
    """Of one among several LiDARs."""


@dataclass(frozen=True)
class EgoHealth:
    """DEGRADED if a part of the motion is replaced or left out, and FAILED without any speed."""

    status: Status = Status.OK
    cause: str = ""
    motion: EgoMotion = field(default_factory=EgoMotion)
    """The one estimate that all stages use."""
    speed_in_doubt: bool = False
    """The LiDAR works, and shows no scenery that confirms the speed."""
    turn_in_doubt: bool = False
    """Likewise for the yaw rate."""


@dataclass(frozen=True)
class SensorHealth:
    stamp: Stamp
    clock_correction: Stamp = 0
    """Added to the stamp, it gives a time that is free of jitter and of clock steps, ns."""
    lidar: LidarHealth | None = None
    """Of all usable LiDARs together. None in a topology without a LiDAR."""
    ego: EgoHealth = EgoHealth()
    lidars: tuple[LidarHealth, ...] = ()
    """Each one's, where the rig has several."""

    @classmethod
    def unchecked(cls, stamp: Stamp, ego: EgoMotion) -> "SensorHealth":
        """For a stage that runs without the sensor monitor, and believes what it is given."""
        return cls(stamp, ego=EgoHealth(motion=ego))

    @property
    def time(self) -> Stamp:
        """What the trackers and the alert go by."""
        return self.stamp + self.clock_correction

    @property
    def sensors(self) -> dict[str, LidarHealth | EgoHealth]:
        lidars = {f"{LIDAR}/{each.name}": each for each in self.lidars}
        return {LIDAR: self.lidar, **lidars, EGO: self.ego} if self.lidar else {EGO: self.ego}

    @property
    def scan_is_usable(self) -> bool:
        """A failed LiDAR's scans are treated as if it were unplugged."""
        return self.lidar is None or self.lidar.status is not Status.FAILED

    @property
    def scan_is_complete(self) -> bool:
        """Only then may it go into the depth map, where the lack of a return refutes a box."""
        return self.lidar is None or self.lidar.status is Status.OK


def describe_sensor(health: LidarHealth | EgoHealth) -> str:
    """Such as `LiDAR DEGRADED: short range, as in fog; sees 15 m`."""
    if isinstance(health, LidarHealth):
        title = f"LiDAR {health.name}".rstrip()
        detail = f"sees {health.range:.0f} m" if health.range else ""
    else:
        title, detail = "ego motion", health.motion.source and f"from {health.motion.source}"
    details = "; ".join(filter(None, (health.cause, detail)))
    return f"{title} {health.status.name}" + (f": {details}" if details else "")


class Changes:
    """Picks out the sensors whose state is worth a line in a log."""

    def __init__(self) -> None:
        self._states: dict[str, tuple[Status, str, str]] = {}

    def of(self, health: SensorHealth) -> Iterator[LidarHealth | EgoHealth]:
        for name, sensor in health.sensors.items():
            source = health.ego.motion.source if name == EGO else ""
            if source == SCENERY and sensor.status is Status.OK:  # it bridges one doubtful sample
                continue
            if self._states.get(name) != (state := (sensor.status, sensor.cause, source)):
                self._states[name] = state
                yield sensor
