"""A run's alerts, speed and sensor health at a page's resolution, however long the run is."""

from dataclasses import dataclass
from itertools import groupby
from typing import NamedTuple

from mlsf_core.types import CameraStatus, Level
from mlsf_pipeline.events import healths, speed_of
from mlsf_pipeline.pipeline import Result

ALERT = "Alert"
_MOST_COLUMNS = 2000
# Of the states in one column, the last of these shows.
_GRAVITY = [
    *(Level.SAFE.name, Level.UNAVAILABLE.name, Level.WARN.name, Level.BRAKE.name),
    *(status.name for status in CameraStatus),
]


class Band(NamedTuple):
    state: str
    start: float
    end: float


@dataclass
class _Column:
    start: float
    speed: float | None
    states: dict[str, str]

    def take_in(self, states: dict[str, str]) -> None:
        for row, state in states.items():
            self.states[row] = max(self.states.get(row, state), state, key=_GRAVITY.index)


class Timeline:
    def __init__(self) -> None:
        self._columns: list[_Column] = []
        self._frames, self._frames_in_column, self._time = 0, 1, 0.0

    def add(self, time: float, result: Result) -> None:
        states = {name: health.status.name for name, health in healths(result).items()}
        states = {ALERT: result.alert.level.name} | states
        if self._frames % self._frames_in_column:
            self._columns[-1].take_in(states)
        else:
            if len(self._columns) == _MOST_COLUMNS:
                self._halve()
            self._columns.append(_Column(time, speed_of(result), states))
        self._frames, self._time = self._frames + 1, time

    @property
    def duration(self) -> float:
        """Until the frame after the last would have come."""
        return self._time + (self._time / max(self._frames - 1, 1) or 0.1)

    def bands(self) -> dict[str, list[Band]]:
        """By row."""
        ends = [*(column.start for column in self._columns[1:]), self.duration]
        rows: dict[str, list[Band]] = {row: [] for each in self._columns for row in each.states}
        for row, bands in rows.items():
            spans = zip(self._columns, ends, strict=True)
            for state, group in groupby(spans, lambda span: span[0].states.get(row, "")):  # noqa: B023
                stretch = list(group)
                bands.append(Band(state, stretch[0][0].start, stretch[-1][1]))
        return rows

    def speeds(self) -> list[list[tuple[float, float]]]:
        """Times and speeds, in a list for each stretch over which the speed is known."""
        stretches = groupby(self._columns, lambda column: column.speed is not None)
        return [[(c.start, c.speed or 0.0) for c in group] for known, group in stretches if known]

    def _halve(self) -> None:
        for first, second in zip(self._columns[::2], self._columns[1::2], strict=True):
            first.take_in(second.states)
        self._columns, self._frames_in_column = self._columns[::2], 2 * self._frames_in_column
