"""Judges each frame's tracks: SAFE, WARN, BRAKE or UNAVAILABLE."""

from dataclasses import replace

import numpy as np

from calibration.rig import Lidar, Vehicle
from eba_node.driver import Driver
from eba_node.obstacles import obstacles
from eba_node.patch import judge_by_patch
from eba_node.path import DrivingPath
from eba_node.reasons import describe, with_caveats
from eba_node.scenery import against_scenery
from eba_node.settings import BrakeSettings
from eba_node.threat import RELEASE_SLACK, Threat, assess
from eba_node.trails import Trails
from eba_node.watch import Watch
from mlsf_core.types import SECOND, Alert, EgoMotion, Level, Objects, Sensor, Stamp

__all__ = ["BrakeAssist", "BrakeSettings"]

# From 30 km/h down the warning time shrinks with the speed: in a car park, everything is near.
_TOWN_SPEED = 8.0
# Below 10 km/h, where UN R152 ends too, drivers roll up close on purpose: the early WARN fades out.
_PARKING_SPEED = 2.75
# A driver who brakes with this share of what is needed has seen the threat.
_AWARE = 0.6
# Below this the vehicle has stopped, m/s.
_STOPPED = 0.1
# BRAKE comes in the last frame that leaves time, at 10 Hz, and half a frame for range errors, s.
_LAST_FRAME = 0.15
# The share of a driver's steering that is still counted on when it is time to brake.
_TRUST_TO_BRAKE = 0.5
# The detector's score from which its boxes are seldom wrong.
_SURE = 0.6
# The sideways acceleration that drivers take bends with, m/s².
_CORNERING = 3.0


class BrakeAssist:
    def __init__(self, vehicle: Vehicle, lidar: Lidar, settings: BrakeSettings) -> None:
        self._vehicle = vehicle
        self._lidar = lidar
        self._settings = settings
        self._stamp: Stamp = 0
        DrivingPath.of(vehicle, EgoMotion()).locate(np.zeros((0, 2)))  # compiles its kernel
        self._reset()

    def _reset(self) -> None:
        self._driver, self._trails = Driver(), Trails()
        self._watches: list[Watch] = []

    def judge(self, tracks: Objects) -> Alert:
        if tracks.stamp < self._stamp:
            self._reset()
        self._stamp = tracks.stamp
        if not tracks.sensors:
            return Alert(tracks.stamp, Level.UNAVAILABLE, "no sensor delivers")
        if self._settings.rule == "patch":
            alert = judge_by_patch(tracks, self._vehicle, self._settings)
        else:
            alert = self._predict(against_scenery(tracks))
        return replace(alert, reason=with_caveats(alert.reason, tracks))

    def _predict(self, tracks: Objects) -> Alert:
        self._driver.observe(tracks.stamp, tracks.ego)
        path = DrivingPath.of(self._vehicle, tracks.ego)
        self._watch(self._trails.refine(tracks, path), path)
        return self._alert(tracks, path)

    def _watch(self, tracks: Objects, path: DrivingPath) -> None:
        stamp, settings = tracks.stamp, self._settings
        if tracks.ego.velocity and tracks.ego.velocity[0] < _STOPPED:
            self._watches = []
            return
        waiting, found = list(self._watches), []
        for item in obstacles(tracks, path, self._vehicle, self._lidar, settings):
            watch = next((watch for watch in waiting if watch.follows(item)), None)
            braking = watch is not None and watch.level(stamp, settings) == Level.BRAKE
            threat = assess(item, path, tracks.ego, settings, RELEASE_SLACK if braking else 0.0)
            if threat is None:
                continue
            if watch is None:
                watch = Watch(threat, stamp, stamp)
            else:
                waiting.remove(watch)
            watch.update(stamp, threat, self._wanted(threat, tracks), settings)
            found.append(watch)
        self._watches = found + [w for w in waiting if w.level(stamp, settings) > Level.SAFE]

    def _wanted(self, threat: Threat, tracks: Objects) -> Level:
        settings, driver = self._settings, self._driver
        if threat.speed < settings.min_speed or threat.swerve < driver.steering * _TRUST_TO_BRAKE:
            return Level.SAFE
        if threat.motion.doubt > max(threat.speed / 2, _TOWN_SPEED / 2):
            return Level.SAFE  # a new track: it may as well be driving along
        if threat.road_edge and threat.swerve < _CORNERING:
            return Level.SAFE
        # A working LiDAR that finds nothing there outweighs the camera, though not a sure one on
        # what stands right ahead: black paint can swallow the beams.
        solid = Sensor.LIDAR in threat.item.sensors or Sensor.LIDAR not in tracks.sensors
        if not (solid or (threat.in_path and threat.item.score >= _SURE)):
            return Level.SAFE
        if threat.time_to_brake < _LAST_FRAME:
            return Level.BRAKE if solid else Level.WARN
        if threat.swerve < driver.steering or driver.braking > _AWARE * threat.deceleration:
            return Level.SAFE
        warning_time = settings.warning_time * min(threat.speed / _TOWN_SPEED, 1)
        reaction_time = settings.reaction_time * min(threat.speed / _PARKING_SPEED, 1) ** 2
        near = threat.time_to_collision < warning_time
        urgent = threat.time_to_brake < _LAST_FRAME + reaction_time
        return Level.WARN if near or urgent else Level.SAFE

    def _alert(self, tracks: Objects, path: DrivingPath) -> Alert:
        stamp, settings = tracks.stamp, self._settings
        speed = tracks.ego.velocity[0] if tracks.ego.velocity else None
        outline = path.outline(_path_length(speed, self._watches, settings))
        worst = max(self._watches, key=lambda watch: self._urgency(watch, stamp), default=None)
        if worst is None or (level := worst.level(stamp, settings)) == Level.SAFE:
            return Alert(stamp, Level.SAFE, _why_safe(speed), path=outline)
        threat = worst.threat
        time_left = max(threat.time_to_collision - (stamp - worst.seen) / SECOND, 0.0)
        return Alert(stamp, level, describe(threat), time_left, threat.item.id, outline)

    def _urgency(self, watch: Watch, stamp: Stamp) -> tuple[Level, float]:
        return watch.level(stamp, self._settings), -watch.threat.time_to_brake


def _path_length(speed: float | None, watches: list[Watch], settings: BrakeSettings) -> float:
    """As far as a standing obstacle would be warned of."""
    if speed is None:
        speed = max((watch.threat.speed for watch in watches), default=_TOWN_SPEED)
    speed = max(speed, 0.0)
    stopping = settings.brake_delay + speed / (2 * settings.deceleration)
    time = max(settings.warning_time, stopping + _LAST_FRAME + settings.reaction_time)
    return speed * time + settings.standoff


def _why_safe(speed: float | None) -> str:
    if speed is None or speed >= _STOPPED:
        return "no threat"
    return "standing" if speed > -_STOPPED else "reversing: nothing behind is judged"
