"""Judges each frame's tracks: SAFE, WARN, BRAKE or UNAVAILABLE."""

from collections import deque
from collections.abc import Iterator
from dataclasses import replace
from statistics import median
from typing import NamedTuple

from calibration.rig import Lidar, Vehicle
from eba_node.coverage import Coverage
from eba_node.driver import Driver
from eba_node.leeway import Leeway
from eba_node.obstacles import obstacles
from eba_node.patch import judge_by_patch
from eba_node.path import DrivingPath
from eba_node.readings import SETTLING, readings
from eba_node.reasons import describe, with_caveats
from eba_node.scenery import against_scenery
from eba_node.settings import BrakeSettings
from eba_node.threat import RELEASE_SLACK, Threat, assess
from eba_node.urgency import TOWN_SPEED, Timing, called_for, highest_level, objection
from eba_node.watch import Watch
from mlsf_core.health import EgoHealth, SensorHealth
from mlsf_core.types import SECOND, Alert, EgoMotion, Level, Object3D, Objects, Stamp, Vector3

# Below this the vehicle has stopped, m/s.
_STOPPED = 0.1
# No vehicle loses speed faster, m/s².
_HARDEST_BRAKING = 12.0
# The frame period is the median of the last few, and this until there is one, s.
_PERIODS, _USUAL_PERIOD = 9, 0.1
# A longer gap between frames is a break, and no period, s.
_LONGEST_PERIOD = 1.0
# The most delay that is compensated, s. Older positions are too uncertain to extrapolate.
_MOST_LATENESS = 0.5


class _Judged(NamedTuple):
    threat: Threat
    level: Level
    dismissal: str
    """What to say if it calls for an alert and none is given."""


class BrakeAssist:
    def __init__(self, vehicle: Vehicle, lidar: Lidar, settings: BrakeSettings) -> None:
        self._vehicle = vehicle
        self._lidar = lidar
        self._settings = settings
        self._stamp: Stamp | None = None
        self._periods: deque[float] = deque(maxlen=_PERIODS)
        self._corrections: deque[Stamp] = deque(maxlen=_PERIODS)
        ego, item = EgoMotion((1.0, 0.0)), Object3D((0.0, 0.0, 0.0), (1.0, 1.0, 1.0))
        path = DrivingPath.of(vehicle, ego)
        obstacles(Objects(0, (item,)), path, vehicle, lidar, settings)  # compiles or loads kernels
        assess(item, path, ego, settings)
        self._driver = Driver()
        self._recent: list[Objects] = []
        self._watches: list[Watch] = []

    @property
    def period(self) -> float:
        """The time between frames, as measured, s."""
        return median(self._periods) if self._periods else _USUAL_PERIOD

    def judge(self, tracks: Objects, health: SensorHealth | None = None, age: float = 0.0) -> Alert:
        """`age` is the time since the frame was sensed, s. Without `health`, all is believed."""
        settings, stamp = self._settings, tracks.stamp
        now = stamp + (health.clock_correction if health else 0)
        lidar, ego = (health.lidar, health.ego) if health else (None, None)
        is_continuous = self._advance(now)
        age -= self._jitter(now - stamp)
        timing = Timing(self.period, min(max(age - settings.usual_age, 0.0), _MOST_LATENESS))
        coverage = Coverage.of(tracks, lidar, self._vehicle, settings)
        if not tracks.sensors:
            alert = self._blind(replace(tracks, stamp=now), is_continuous)
        elif settings.rule == "patch":
            alert = judge_by_patch(tracks, self._vehicle, settings)
        else:
            seen = tracks if health else against_scenery(tracks)
            timed = Objects(now, seen.items, seen.sensors, seen.ego)
            alert = self._predict(timed, ego, coverage, timing, is_continuous)
        alert, shortfall = self._within_sight(alert, tracks, coverage, timing)
        reason = alert.reason
        if tracks.sensors or health or alert.level is Level.BRAKE:
            reason = with_caveats(reason, tracks, health, shortfall)
        return replace(alert, stamp=stamp, reason=reason)

    def _advance(self, now: Stamp) -> bool:
        """Whether time runs on. After a jump, only a threat that is still there is kept."""
        last, self._stamp = self._stamp, now
        if last is None or now == last:
            return True
        if 0 < now - last < _LONGEST_PERIOD * SECOND:
            self._periods.append((now - last) / SECOND)
            return True
        self._driver = Driver()
        for watch in self._watches:
            watch.shift(now - last - round(self.period * SECOND))
        return False

    def _jitter(self, correction: Stamp) -> float:
        """By how much the frame was sensed later than stamped, s. A clock step is no jitter."""
        self._corrections.append(correction)
        jitter = (correction - median(self._corrections)) / SECOND
        return jitter if abs(jitter) < self.period else 0.0

    def _blind(self, tracks: Objects, is_continuous: bool) -> Alert:
        """One bad frame does not release the brakes."""
        self._watch(tracks, [], None, is_continuous)
        alert = self._most_urgent(tracks.stamp, Timing(self.period, 0.0))
        if alert and alert.level is Level.BRAKE:
            return alert
        return Alert(tracks.stamp, Level.UNAVAILABLE, "no sensor delivers")

    def _predict(
        self,
        tracks: Objects,
        ego: EgoHealth | None,
        coverage: Coverage,
        timing: Timing,
        is_continuous: bool,
    ) -> Alert:
        now, settings = tracks.stamp, self._settings
        self._driver.observe(now, tracks.ego)
        tracks = replace(tracks, ego=replace(tracks.ego, yaw_rate=self._driver.yaw_rate))
        self._recent = [e for e in self._recent if 0 < now - e.stamp < SETTLING * SECOND] + [tracks]
        path = DrivingPath.of(self._vehicle, tracks.ego)
        judged: dict[Vector3, _Judged] = {}
        for each in self._threats(now, ego, coverage, timing):
            place = each.threat.item.position  # which all readings of one object share
            judged[place] = max(judged.get(place, each), each, key=_severity)
        speed = tracks.ego.velocity[0] if tracks.ego.velocity else None
        self._watch(tracks, list(judged.values()), speed, is_continuous)

        fastest = max((watch.threat.speed for watch in self._watches), default=TOWN_SPEED)
        length = timing.warning_distance(fastest if speed is None else max(speed, 0), settings)
        alert = self._most_urgent(now, timing) or self._safe(now, speed, judged, timing)
        return replace(alert, path=path.outline(length))

    def _threats(
        self, now: Stamp, ego: EgoHealth | None, coverage: Coverage, timing: Timing
    ) -> Iterator[_Judged]:
        """Under each reading of the ego motion."""
        settings, driver = self._settings, self._driver
        braking = [w for w in self._watches if w.level(now, settings) is Level.BRAKE]
        for tracks, trusts_gyro, warns in readings(self._recent, ego):
            if tracks.ego.velocity and tracks.ego.velocity[0] < _STOPPED:
                continue
            path = DrivingPath.of(self._vehicle, tracks.ego)
            leeway = Leeway(driver.steering, tracks.ego.velocity is not None, trusts_gyro)
            for item in obstacles(tracks, path, self._vehicle, self._lidar, settings):
                slack = RELEASE_SLACK if any(watch.follows(item) for watch in braking) else 0.0
                if threat := assess(item, path, tracks.ego, settings, slack):
                    judged = self._weigh(threat, timing, leeway, coverage.is_solid(item))
                    is_mute = judged.level is Level.WARN and not warns
                    yield _Judged(threat, Level.SAFE, "") if is_mute else judged

    def _weigh(self, threat: Threat, timing: Timing, leeway: Leeway, is_solid: bool) -> _Judged:
        """What it is too soon to brake for may still be warned of."""
        settings, why = self._settings, ""
        called = min(called_for(threat, timing, settings), highest_level(threat, is_solid))
        for level in (Level.BRAKE, Level.WARN):
            if level <= called:
                why = objection(threat, level, is_solid, leeway, self._driver.braking, settings)
                if not why:
                    return _Judged(threat, level, "not confirmed yet")
        return _Judged(threat, Level.SAFE, why)

    def _watch(
        self, tracks: Objects, judged: list[_Judged], speed: float | None, is_continuous: bool
    ) -> None:
        now, settings, waiting, found = tracks.stamp, self._settings, list(self._watches), []
        for threat, level, dismissal in judged:
            watch = next((watch for watch in waiting if watch.follows(threat.item)), None)
            if watch is None:
                watch = Watch(threat, now, now)
            else:
                waiting.remove(watch)
            watch.update(now, threat, level, settings, level is Level.SAFE and bool(dismissal))
            found.append(watch)
        held = [w for w in waiting if is_continuous and w.outlasts(tracks, settings)]
        if speed is not None and speed < _STOPPED:  # unless it cannot have stopped so soon
            held = [w for w in held if w.threat.speed > _HARDEST_BRAKING * (now - w.seen) / SECOND]
        self._watches = found + held

    def _most_urgent(self, now: Stamp, timing: Timing) -> Alert | None:
        def urgency(watch: Watch) -> tuple[Level, float]:
            return watch.level(now, self._settings), -watch.threat.time_to_brake

        worst = max(self._watches, key=urgency, default=None)
        if worst is None or (level := worst.level(now, self._settings)) == Level.SAFE:
            return None
        threat = worst.threat
        time_left = max(threat.time_to_collision - (now - worst.seen) / SECOND, 0.0)
        grounds = timing.grounds(threat, self._settings)
        return Alert(now, level, describe(threat), time_left, threat.item.id, grounds=grounds)

    def _safe(
        self, now: Stamp, speed: float | None, judged: dict[Vector3, _Judged], timing: Timing
    ) -> Alert:
        if dismissed := [each for each in judged.values() if each.dismissal]:
            threat, _, why = max(dismissed, key=_severity)
            grounds = replace(timing.grounds(threat, self._settings), dismissal=why)
            return Alert(now, Level.SAFE, f"dismissed {describe(threat)}: {why}", grounds=grounds)
        if speed is None or speed >= _STOPPED:
            return Alert(now, Level.SAFE, "no threat")
        reason = "standing" if speed > -_STOPPED else "reversing: nothing behind is judged"
        return Alert(now, Level.SAFE, reason)

    def _within_sight(
        self, alert: Alert, tracks: Objects, coverage: Coverage, timing: Timing
    ) -> tuple[Alert, str]:
        """What lies beyond sight is not known to be clear. Also says what the sight lacks."""
        speed = max(tracks.ego.velocity[0], 0.0) if tracks.ego.velocity else TOWN_SPEED
        stopping = timing.stopping_distance(speed, self._settings)
        warning = timing.warning_distance(speed, self._settings)
        if not tracks.sensors or not speed or coverage.ahead >= warning:
            return alert, ""
        if coverage.ahead >= stopping:
            return alert, f"sees {coverage.ahead:.0f} m where a warning needs {warning:.0f} m"
        if alert.level is Level.SAFE:
            alert = replace(alert, level=Level.UNAVAILABLE, reason="cannot see far enough")
        return alert, f"sees {coverage.ahead:.0f} m where stopping needs {stopping:.0f} m"


def _severity(judged: _Judged) -> tuple[Level, float]:
    return judged.level, -judged.threat.time_to_brake
