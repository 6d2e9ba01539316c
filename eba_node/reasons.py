"""An alert's reason, in words."""

from eba_node.threat import Threat
from mlsf_core.health import NO_SCAN, SCENERY, EgoHealth, LidarHealth, SensorHealth
from mlsf_core.types import UNKNOWN, HealthStatus, Objects, Sensor


def describe(threat: Threat) -> str:
    name = "obstacle" if threat.item.label == UNKNOWN else threat.item.label
    motion = threat.motion
    if motion.along < -abs(motion.across):
        return f"{name} oncoming"
    if abs(motion.across) > abs(motion.along):
        return f"{name} crossing from the {'right' if motion.across > 0 else 'left'}"
    if motion.across and not (threat.in_path or threat.leaving):
        return f"{name} cutting in"
    return f"{name} braking ahead" if motion.braking else f"{name} ahead"


def with_caveats(reason: str, tracks: Objects, health: SensorHealth | None, shortfall: str) -> str:
    """Adds what the judgement had to do without. `shortfall` is that of the sensors' range."""
    caveats = [
        "" if Sensor.CAMERA in tracks.sensors else "no camera",
        _of_lidar(tracks, health.lidar if health else None),
        *(f"LiDAR {each.name}: {each.cause}" for each in _failing(health)),
        shortfall,
        _of_ego_motion(tracks, health.ego if health else None),
    ]
    return f"{reason} ({', '.join(filter(None, caveats))})" if any(caveats) else reason


def _of_lidar(tracks: Objects, lidar: LidarHealth | None) -> str:
    if lidar and lidar.status is HealthStatus.FAILED and lidar.cause != NO_SCAN:
        return f"LiDAR blind: {lidar.cause}"
    if Sensor.LIDAR not in tracks.sensors:
        return "no LiDAR"
    if lidar and lidar.status is HealthStatus.DEGRADED:
        return f"LiDAR range {lidar.range:.0f} m"
    return ""


def _failing(health: SensorHealth | None) -> list[LidarHealth]:
    """Those of several LiDARs that have a fault of their own."""
    shared = ("", health.lidar.cause) if health and health.lidar else ("",)
    return [each for each in health.lidars if each.cause not in shared] if health else []


def _of_ego_motion(tracks: Objects, ego: EgoHealth | None) -> str:
    if tracks.ego.velocity is None:
        return "no ego speed: relative motion only"
    if ego is None or ego.status is HealthStatus.OK:
        return ""
    if ego.motion.source == SCENERY:
        return "no ego speed: taken from the scenery"
    return "ego motion distrusted"
