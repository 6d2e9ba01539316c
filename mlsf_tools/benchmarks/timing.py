"""Times one of our stages beside its peers, on the same inputs and on one thread."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path
from time import perf_counter
from typing import Any

import cv2
import numpy as np
from threadpoolctl import threadpool_limits

from calibration.rig import Rig
from mlsf_core.types import Frame
from mlsf_pipeline.config import Config
from mlsf_tools import console
from mlsf_tools.benchmarks import ARM64
from mlsf_tools.benchmarks.memory import PeakGauge, tracing

Step = Callable[[Any], object]
"""The work that is timed: one call for each input."""

TRACED_INPUTS = 12
"""Tracing memory is slow, so it has a short pass of its own."""


@dataclass(frozen=True, eq=False)
class Workload:
    """A recording, already in memory."""

    rig: Rig
    frames: Sequence[Frame]
    clock: Callable[[], float] = perf_counter
    minutes: float = 20.0
    """Of the endurance run."""
    config: Config = field(default_factory=Config)
    arm64: Path = ARM64


@dataclass(frozen=True, eq=False)
class Comparison:
    title: str
    inputs: Sequence[Any]
    """Given in order, so a step may keep state."""
    contenders: Mapping[str, Callable[[], Step]]
    """Builds a fresh step, by name, ours first. A peer imports its library when it is built."""


@dataclass(frozen=True)
class Timing:
    name: str
    p50_ms: float
    p99_ms: float
    peak_mb: float | None
    ratio: float | None = None
    """Its median over that of the row that it is compared with."""
    more: Mapping[str, float] = field(default_factory=dict)

    @classmethod
    def of(
        cls, name: str, times: Sequence[float], peak_mb: float | None, base: Sequence[float] = ()
    ) -> "Timing":
        """`times` and `base` are in milliseconds."""
        p50, p99 = np.percentile(times, (50, 99)).tolist()
        # A coarse clock can read zero.
        ratio = p50 / max(float(np.median(base)), 1e-6) if len(base) else None
        return cls(name, p50, p99, peak_mb, ratio)


@dataclass(frozen=True)
class Result:
    title: str
    samples: int
    timings: tuple[Timing, ...]
    skipped: Mapping[str, str] = field(default_factory=dict)
    """What could not run, each with the reason."""


def measure(comparison: Comparison, clock: Callable[[], float]) -> Result:
    """The contenders take turns on each input, so that a busy moment slows them all alike."""
    if not len(comparison.inputs):
        return Result(comparison.title, 0, (), {"all": "the source holds nothing to time it on"})
    steps, skipped = _warmed_up(comparison)
    times: dict[str, list[float]] = {name: [] for name in steps}
    with one_thread():
        for item in console.progress(comparison.inputs, comparison.title):
            for name, step in steps.items():
                start = clock()
                step(item)
                times[name].append(1e3 * (clock() - start))
    ours = next(iter(times.values()))
    timings = (Timing.of(name, times[name], _peak(comparison, name), ours) for name in steps)
    return Result(comparison.title, len(comparison.inputs), tuple(timings), skipped)


@contextmanager
def one_thread() -> Iterator[None]:
    """Limits only the libraries that are already loaded."""
    threads = cv2.getNumThreads()
    cv2.setNumThreads(1)
    try:
        with threadpool_limits(1):
            yield
    finally:
        cv2.setNumThreads(threads)


def lacking(error: ModuleNotFoundError) -> str:
    return f"no {error.name}; pip install '.[bench]' in the checkout"


def _peak(comparison: Comparison, name: str) -> float:
    step, gauge = comparison.contenders[name](), PeakGauge()
    with tracing(), gauge(name):
        for item in comparison.inputs[:TRACED_INPUTS]:
            step(item)
    return gauge.take()[name]


def _warmed_up(comparison: Comparison) -> tuple[dict[str, Step], dict[str, str]]:
    """A step that is thrown away pays for imports and compilation."""
    steps: dict[str, Step] = {}
    skipped = {}
    for name, build in comparison.contenders.items():
        try:
            build()(comparison.inputs[0])
        except ModuleNotFoundError as error:
            if not steps:  # ours, which every ratio refers to
                raise
            skipped[name] = lacking(error)
        else:
            steps[name] = build()
    return steps, skipped
