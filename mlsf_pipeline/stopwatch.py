"""Times the stages of each frame."""

from collections import defaultdict
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from time import perf_counter


class Stopwatch:
    def __init__(self, clock: Callable[[], float] = perf_counter) -> None:
        self._clock = clock
        self._readings: dict[str, float] = defaultdict(float)

    @contextmanager
    def __call__(self, stage: str) -> Iterator[None]:
        start = self._clock()
        try:
            yield
        finally:
            self._readings[stage] += 1000 * (self._clock() - start)

    def take(self) -> dict[str, float]:
        """The milliseconds of each stage since the last call."""
        taken, self._readings = dict(self._readings), defaultdict(float)
        return taken
