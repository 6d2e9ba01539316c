"""What happened in a run: its alerts, the threats that it dismissed, and its sensors' faults."""

from collections.abc import Iterator
from dataclasses import asdict
from typing import Any

from mlsf_core.health import EGO
from mlsf_core.types import SECOND, Level
from mlsf_pipeline.pipeline import Result

Entry = dict[str, Any]
EVENTS, DISMISSALS, FAULTS = "events", "dismissals", "faults"
# A longer gap between two frames is a break in the recording, and adds no distance, s.
_LONGEST_GAP = 2.0


class EventLog:
    """Lists the unbroken stretches of frames with an alert, a dismissed threat or a fault.

    Each entry has the figures of its first frame.
    """

    def __init__(self) -> None:
        self.entries: dict[str, list[Entry]] = {EVENTS: [], DISMISSALS: [], FAULTS: []}
        self.opened: list[tuple[str, Entry]] = []
        """The entries that began with the latest frame, each with the name of its list."""
        self.time = self.distance = 0.0
        """The time and the distance since the first frame, s and m."""
        self._open: dict[tuple[str, ...], Entry] = {}
        self._last: int | None = None
        self._alerts, self._is_alerting = 0, False

    def add(self, number: int, result: Result) -> None:
        self._advance(result)
        earlier, self._open, self.opened = self._open, {}, []
        for key, facts in _states(result):
            if key not in earlier:
                earlier[key] = facts | {"first_frame": number, "start": round(self.time, 3)}
                self.entries[key[0]].append(earlier[key])
                self.opened.append((key[0], earlier[key]))
            self._open[key] = earlier[key]
            earlier[key] |= {"last_frame": number, "end": round(self.time, 3)}
        is_alerting = result.alert.level > Level.SAFE
        self._alerts += is_alerting and not self._is_alerting
        self._is_alerting = is_alerting

    def summary(self) -> dict[str, Any]:
        """A WARN that turns into BRAKE counts as one alert."""
        km = self.distance / 1000
        return {
            "duration": round(self.time, 3),
            "km": round(km, 4),
            "alert_count": self._alerts,
            "alerts_per_km": round(self._alerts / km, 3) if km else None,
            **self.entries,
        }

    def _advance(self, result: Result) -> None:
        now = result.sensors.time if result.sensors else result.alert.stamp
        seconds = 0.0 if self._last is None else max(now - self._last, 0) / SECOND
        self._last, self.time = now, self.time + seconds
        if seconds < _LONGEST_GAP:
            self.distance += abs(speed_of(result) or 0.0) * seconds


def speed_of(result: Result) -> float | None:
    velocity = (result.sensors.ego.motion if result.sensors else result.tracks.ego).velocity
    return velocity and velocity[0]


def health_by_sensor(result: Result) -> dict[str, Any]:
    """Returns each sensor's health, under the name by which reports call that sensor."""
    others = result.sensors.sensors if result.sensors else {}
    named = {
        n.replace("lidar", "LiDAR", 1) if n != EGO else "ego motion": s for n, s in others.items()
    }
    return {f"camera {each.camera}": each for each in result.cameras} | named


def fault_kind(cause: str) -> str:
    """Returns a fault's cause without its figures, which change while the fault lasts."""
    return "".join(filter(str.isalpha, cause))


def grounds_record(result: Result) -> dict[str, Any]:
    grounds = asdict(result.alert.grounds) if result.alert.grounds else {}
    return {k: round(v, 3) if isinstance(v, float) else v for k, v in grounds.items()}


def _states(result: Result) -> Iterator[tuple[tuple[str, ...], Entry]]:
    """Yields each state of this frame: a key that is constant while it lasts, and its figures."""
    alert, grounds = result.alert, result.alert.grounds
    facts = {"level": alert.level.name, "reason": alert.reason, "stamp": alert.stamp / SECOND}
    if alert.level is not Level.SAFE:
        yield (EVENTS, alert.level.name), facts | grounds_record(result)
    elif grounds and grounds.dismissal:
        yield (DISMISSALS, grounds.dismissal), facts | grounds_record(result)
    for name, health in health_by_sensor(result).items():
        if health.status:
            kind = fault_kind(health.cause)
            fault = {"sensor": name, "status": health.status.name, "cause": health.cause}
            yield (FAULTS, name, health.status.name, kind), fault | {"stamp": facts["stamp"]}
