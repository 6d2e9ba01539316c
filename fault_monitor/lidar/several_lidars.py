"""Diagnoses each of several LiDARs, and then what the usable ones see together."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from calibration.further_lidar import MAIN
from calibration.rig import Rig
from fault_monitor.lidar.sight import Sight
from fault_monitor.sensor_monitor import SensorMonitor, SensorMonitorSettings
from mlsf_core.health import NO_SCAN, LidarHealth, SensorHealth, Status
from mlsf_core.pairing.sweeps import SECTORS, sampled, sectors_of
from mlsf_core.types import EgoMotion, Scan, Stamp, Vector3
from mlsf_perception.odometry.panorama import Panorama

# What is nearer to the sensor sits on its window, and what is no higher than this is the road, m.
_WINDOW, _ROAD = 0.3, 0.3
# Fewer blank sectors are the edges of its view, and a shorter time is a gap in one sweep, s.
_LEAST_SECTORS, _LEAST_TIME = 3, 0.25


class FieldOfView:
    """Rays that have met the road always meet something, so those sectors must not fall blank."""

    def __init__(self, position: Vector3, road_level: float) -> None:
        self._position, self._road_level = np.array(position), road_level
        self._has_road, self._blank_for = np.zeros(SECTORS, bool), np.zeros(SECTORS)

    def judge(self, scan: Scan, seconds: float) -> LidarHealth:
        points = sampled(scan)[:, :3]
        points = points[np.linalg.norm(points - self._position, axis=1) > _WINDOW]
        if not len(points):
            return LidarHealth(Status.FAILED, "no returns", 0.0)
        x, y, _ = (points - self._position).T
        is_road = points[:, 2] < self._road_level + _ROAD
        self._has_road |= sectors_of(x[is_road], y[is_road])
        self._blank_for = (self._blank_for + seconds) * (self._has_road & ~sectors_of(x, y))
        if (blank := np.count_nonzero(self._blank_for >= _LEAST_TIME)) >= _LEAST_SECTORS:
            return LidarHealth(Status.DEGRADED, f"blocked over {360 * blank // SECTORS} degrees")
        return LidarHealth()


class SeveralLidars:
    def __init__(self, rig: Rig, settings: SensorMonitorSettings, max_range: float) -> None:
        places = {MAIN: (0.0, 0.0, 0.0), **{each.name: each.position for each in rig.more_lidars}}
        self._rig, self._settings = rig, settings
        self._monitors = {name: SensorMonitor(rig, settings, max_range) for name in places}
        self._views = {name: FieldOfView(places[name], -rig.lidar.height) for name in places}
        self._sight = Sight(rig.vehicle, settings.min_range, max_range)
        self._fog: LidarHealth | None = None

    def update(self, stamp: Stamp, scans: Mapping[str, Scan], reported: EgoMotion) -> SensorHealth:
        """`scans` are from the main LiDAR's origin in the vehicle's axes, by name."""
        seconds, verdicts, lidars = self._monitors[MAIN].period, {}, {}
        for name, monitor in self._monitors.items():
            scan = scans.get(name)
            view = None if scan is None else self._view(name, scan, seconds)
            verdicts[name] = monitor.update(stamp, scan, reported, view)
            lidars[name] = replace(verdicts[name].lidar or LidarHealth(), range=None, name=name)
        usable = [name for name, verdict in verdicts.items() if verdict.scan_is_usable]
        ego = min(verdicts.values(), key=_ignorance).ego
        if usable:
            together = self._together([scans[name] for name in usable], ego.motion, seconds)
        else:
            cause = next((each.cause for each in lidars.values() if each.cause != NO_SCAN), NO_SCAN)
            together = LidarHealth(Status.FAILED, cause, 0.0)
        return replace(verdicts[MAIN], lidar=together, ego=ego, lidars=tuple(lidars.values()))

    def _view(self, name: str, scan: Scan, seconds: float) -> LidarHealth:
        """Fog is judged by all together, since a LiDAR for the blind spot never sees far."""
        view = self._views[name].judge(scan, seconds)
        return (self._fog or view) if view.status is Status.OK else view

    def _together(self, scans: list[Scan], ego: EgoMotion, seconds: float) -> LidarHealth:
        """Without a view ahead they are not FAILED, since the other directions keep theirs."""
        if not self._settings.checks:
            return LidarHealth()
        sight = self._sight.judge(Panorama.of(np.concatenate(scans), self._rig), ego, seconds)
        self._fog = sight if sight.status is Status.DEGRADED else None
        return replace(sight, status=min(sight.status, Status.DEGRADED))


def _ignorance(verdict: SensorHealth) -> tuple[int, ...]:
    """A healthy LiDAR that shows scenery knows the ego motion best. Of equals, the main one."""
    ego, status = verdict.ego, (verdict.lidar or LidarHealth()).status
    return ego.motion.velocity is None, status, ego.speed_in_doubt, ego.turn_in_doubt
