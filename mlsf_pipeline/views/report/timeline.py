"""Keeps a run's alerts, speed and sensor health for the report's timeline, in bounded memory."""

from dataclasses import dataclass
from itertools import groupby
from typing import NamedTuple

from mlsf_core.types import HealthStatus, Level
from mlsf_pipeline.events import health_by_sensor, speed_of
from mlsf_pipeline.pipeline import Result

_ALERT_ROW = "Alert"
_MAX_COLUMNS = 2000
# A column that covers several frames shows the most severe of their states, which is last here.
_BY_SEVERITY = [
    *(Level.SAFE.name, Level.UNAVAILABLE.name, Level.WARN.name, Level.BRAKE.name),
    *(status.name for status in HealthStatus),
]


class Band(NamedTuple):
    """A stretch of time over which a row of the timeline has one state."""

    state: str
    start: float
    end: float


@dataclass
class _Column:
    start: float
    speed: float | None
    states: dict[str, str]

    def merge(self, states: dict[str, str]) -> None:
        for row, state in states.items():
            self.states[row] = max(self.states.get(row, state), state, key=_BY_SEVERITY.index)


class Timeline:
    """A column covers a number of frames, which doubles when there are too many columns."""

    def __init__(self) -> None:
        self._columns: list[_Column] = []
        self._frames, self._frames_in_column, self._time = 0, 1, 0.0

    def add(self, time: float, result: Result) -> None:
        states = {name: health.status.name for name, health in health_by_sensor(result).items()}
        states = {_ALERT_ROW: result.alert.level.name} | states
        if self._frames % self._frames_in_column:
            self._columns[-1].merge(states)
        else:
            if len(self._columns) == _MAX_COLUMNS:
                self._halve_resolution()
            self._columns.append(_Column(time, speed_of(result), states))
        self._frames, self._time = self._frames + 1, time

    @property
    def duration(self) -> float:
        """The time from the first frame until the one after the last would have come, s."""
        return self._time + (self._time / max(self._frames - 1, 1) or 0.1)

    def bands(self) -> dict[str, list[Band]]:
        """Returns the bands of each row: the alert's, and one for each sensor."""
        ends = [*(column.start for column in self._columns[1:]), self.duration]
        rows: dict[str, list[Band]] = {row: [] for each in self._columns for row in each.states}
        for row, bands in rows.items():
            spans = zip(self._columns, ends, strict=True)
            for state, group in groupby(spans, lambda span: span[0].states.get(row, "")):  # noqa: B023
                stretch = list(group)
                bands.append(Band(state, stretch[0][0].start, stretch[-1][1]))
        return rows

    def speeds(self) -> list[list[tuple[float, float]]]:
        """Returns pairs of time and speed, in one list for each stretch with a known speed."""
        stretches = groupby(self._columns, lambda column: column.speed is not None)
        return [[(c.start, c.speed or 0.0) for c in group] for known, group in stretches if known]

    def _halve_resolution(self) -> None:
        for first, second in zip(self._columns[::2], self._columns[1::2], strict=True):
            first.merge(second.states)
        self._columns, self._frames_in_column = self._columns[::2], 2 * self._frames_in_column
