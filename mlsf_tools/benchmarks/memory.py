"""Peak memory: of a stage by what it allocates, and of a process by what is resident."""

import tracemalloc
from collections.abc import Iterator
from contextlib import contextmanager

from mlsf_pipeline.pipeline import Stopwatch


@contextmanager
def tracing() -> Iterator[None]:
    """Sees Python's, NumPy's and Numba's allocations, but not those inside a C++ library."""
    tracemalloc.start()
    try:
        yield
    finally:
        tracemalloc.stop()


class PeakGauge(Stopwatch):
    """Reads megabytes in place of milliseconds, while `tracing`."""

    def __init__(self) -> None:
        super().__init__()
        self._held_at_start: dict[str, int] = {}

    @contextmanager
    def __call__(self, stage: str) -> Iterator[None]:
        self._held_at_start[stage] = self._read()
        try:
            yield
        finally:
            self._read()
            del self._held_at_start[stage]

    def _read(self) -> int:
        """Stages nest and there is only one peak, so all open ones note it before it is reset."""
        held, peak = tracemalloc.get_traced_memory()
        for stage, start in self._held_at_start.items():
            self._readings[stage] = max(self._readings[stage], (peak - start) / 1e6)
        tracemalloc.reset_peak()
        return held
