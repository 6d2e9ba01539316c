"""Diagnoses each of several LiDARs, and then what the usable ones see together."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from calibration.rig import MAIN_LIDAR, Rig
from fault_monitor.lidar.visibility import VisibilityCheck
from fault_monitor.sensor_monitor import SensorMonitor, SensorMonitorSettings
from mlsf_core.health import NO_SCAN, LidarHealth, SensorHealth
from mlsf_core.pairing.sweeps import SECTORS, covered_sectors, sample_evenly
from mlsf_core.types import EgoMotion, HealthStatus, Scan, Stamp, Vector3
from mlsf_perception.odometry.panorama import Panorama

# Nearer returns come from dirt on the sensor's window, m.
_MIN_RANGE = 0.3
# Returns up to this height above the road's level are taken for the road, m.
_MAX_ROAD_HEIGHT = 0.3
# Fewer blank sectors are the edges of the field of view, and a shorter time is a gap in a sweep, s.
_MIN_BLANK_SECTORS, _MIN_BLANK_TIME = 3, 0.25


class MultiLidarMonitor:
    """Takes the place of `SensorMonitor` on a rig with several LiDARs, and runs one for each."""

    def __init__(self, rig: Rig, settings: SensorMonitorSettings, max_range: float) -> None:
        places = {
            MAIN_LIDAR: (0.0, 0.0, 0.0),
            **{each.name: each.position for each in rig.more_lidars},
        }
        self._rig, self._settings = rig, settings
        self._monitors = {name: SensorMonitor(rig, settings, max_range) for name in places}
        self._blockages = {name: _BlockageCheck(places[name], -rig.lidar.height) for name in places}
        self._visibility = VisibilityCheck(rig.vehicle, settings.min_range, max_range)
        self._fog: LidarHealth | None = None
        """The last joint verdict, if it was that the range is short."""

    def update(self, stamp: Stamp, scans: Mapping[str, Scan], reported: EgoMotion) -> SensorHealth:
        """`scans` are by LiDAR, each from the main LiDAR's origin and in the vehicle's axes."""
        seconds, verdicts, lidars = self._monitors[MAIN_LIDAR].period, {}, {}
        for name, monitor in self._monitors.items():
            scan = scans.get(name)
            visibility = None if scan is None else self._judge_alone(name, scan, seconds)
            verdicts[name] = monitor.update(stamp, scan, reported, visibility)
            lidars[name] = replace(verdicts[name].lidar or LidarHealth(), range=None, name=name)
        usable = [name for name, verdict in verdicts.items() if verdict.scan_is_usable]
        ego = min(verdicts.values(), key=_ego_rank).ego
        if usable:
            together = self._judge_together([scans[name] for name in usable], ego.motion, seconds)
        else:
            cause = next((each.cause for each in lidars.values() if each.cause != NO_SCAN), NO_SCAN)
            together = LidarHealth(HealthStatus.FAILED, cause, 0.0)
        return replace(verdicts[MAIN_LIDAR], lidar=together, ego=ego, lidars=tuple(lidars.values()))

    def _judge_alone(self, name: str, scan: Scan, seconds: float) -> LidarHealth:
        """Fog is taken from the joint verdict, since a LiDAR for the blind spot never sees far."""
        health = self._blockages[name].judge(scan, seconds)
        return (self._fog or health) if health.status is HealthStatus.OK else health

    def _judge_together(self, scans: list[Scan], ego: EgoMotion, seconds: float) -> LidarHealth:
        """A blocked view ahead is only DEGRADED, so that other directions keep their objects."""
        if not self._settings.checks:
            return LidarHealth()
        health = self._visibility.judge(Panorama.of(np.concatenate(scans), self._rig), ego, seconds)
        self._fog = health if health.status is HealthStatus.DEGRADED else None
        return replace(health, status=min(health.status, HealthStatus.DEGRADED))


class _BlockageCheck:
    """Finds the blocked sectors of a LiDAR whose field of view is not known.

    A ray that has once hit the road must always hit something, so its sector may not fall blank.
    """

    def __init__(self, position: Vector3, road_level: float) -> None:
        self._position, self._road_level = np.array(position), road_level
        self._has_hit_road, self._seconds_blank = np.zeros(SECTORS, bool), np.zeros(SECTORS)

    def judge(self, scan: Scan, seconds: float) -> LidarHealth:
        points = sample_evenly(scan)[:, :3]
        points = points[np.linalg.norm(points - self._position, axis=1) > _MIN_RANGE]
        if not len(points):
            return LidarHealth(HealthStatus.FAILED, "no returns", 0.0)
        x, y, _ = (points - self._position).T
        is_road = points[:, 2] < self._road_level + _MAX_ROAD_HEIGHT
        self._has_hit_road |= covered_sectors(x[is_road], y[is_road])
        is_blank = self._has_hit_road & ~covered_sectors(x, y)
        self._seconds_blank = (self._seconds_blank + seconds) * is_blank
        blocked = np.count_nonzero(self._seconds_blank >= _MIN_BLANK_TIME)
        if blocked >= _MIN_BLANK_SECTORS:
            return LidarHealth(
                HealthStatus.DEGRADED, f"blocked over {360 * blocked // SECTORS} degrees"
            )
        return LidarHealth()


def _ego_rank(verdict: SensorHealth) -> tuple[int, ...]:
    """The lowest knows the ego motion best: a healthy LiDAR whose scenery confirms it."""
    ego, status = verdict.ego, (verdict.lidar or LidarHealth()).status
    return ego.motion.velocity is None, status, ego.speed_in_doubt, ego.turn_in_doubt
