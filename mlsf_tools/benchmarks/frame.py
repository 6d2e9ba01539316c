"""Times the offline pipeline with one camera: the whole frame, and each of its stages."""

from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence

from mlsf_core.topology import Topology
from mlsf_pipeline.pipeline import Pipeline, Stopwatch
from mlsf_tools import console
from mlsf_tools.benchmarks.lidar import patchwork
from mlsf_tools.benchmarks.timing import (
    TRACED_INPUTS,
    PeakGauge,
    Result,
    Timing,
    Workload,
    install_hint,
    one_thread,
    tracing_memory,
)

_OCSF, _ODSF, _STANDARD = "ocsf", "odsf", "odsf on scikit-learn and filterpy"
_GROUND = "Patchwork++, ground alone"
_WITHOUT_NETWORK = "total without invoke"
# The library that each of these stages runs on in the `_STANDARD` variant.
_BASELINES = {
    "clusterer": "scikit-learn",
    "tracker": "filterpy",
    "image_tracker": "filterpy",
    "track_fusion": "filterpy",
}
_BACK_ENDS = {
    "clusterer.dbscan": "sklearn",
    "tracker.backend": "filterpy",
    "image_tracker.backend": "filterpy",
}
_VARIANTS: dict[str, tuple[dict[str, str], Topology]] = {
    _OCSF: ({}, Topology.OCSF),
    _ODSF: ({}, Topology.ODSF),
    _STANDARD: (_BACK_ENDS, Topology.ODSF),
}

_Times = dict[str, dict[str, list[float]]]
"""The milliseconds of every frame, by variant and stage."""


def results(workload: Workload) -> Iterator[Result]:
    count = len(workload.frames)
    if not workload.rig.cameras or any(frame.scan is None for frame in workload.frames):
        yield Result("A frame", 0, (), {"all": "it needs a camera, and a scan in every frame"})
        return
    peaks = {name: _peaks(workload, name) for name in _VARIANTS}  # also warms up
    times, skipped = _times(workload)

    def row(title: str, variant: str, stage: str, base: Sequence[float] = ()) -> Timing:
        peak = peaks.get(variant, {}).get("total" if stage == _WITHOUT_NETWORK else stage, 0.0)
        return Timing.of(title, times[variant][stage], peak, base)

    for title, stage in (("A frame", "total"), ("A frame without the network", _WITHOUT_NETWORK)):
        rows = (
            row(name, name, stage, times[_OCSF][stage]) for name in times if stage in times[name]
        )
        yield Result(title, count, tuple(rows), skipped if stage == _WITHOUT_NETWORK else {})

    stages = []
    for stage in {**times[_OCSF], **times[_ODSF]}:
        if not stage.startswith("total"):
            ours = _ODSF if stage in times[_ODSF] else _OCSF
            stages.append(row(stage, ours, stage))
            if peer := _BASELINES.get(stage):
                stages.append(row(f"  on {peer}", _STANDARD, stage, times[ours][stage]))
    yield Result("Each stage", count, tuple(stages))


def _pipeline(workload: Workload, variant: str, stopwatch: Stopwatch) -> Pipeline:
    changes, topology = _VARIANTS[variant]
    config = workload.config.updated(changes, "bench")
    return Pipeline(workload.rig.select("main"), config, topology, stopwatch)


def _times(workload: Workload) -> tuple[_Times, dict[str, str]]:
    """The variants take turns on each frame. Also returns the reason for any that is skipped."""
    pipelines = {name: _pipeline(workload, name, Stopwatch(workload.clock)) for name in _VARIANTS}
    times: _Times = defaultdict(lambda: defaultdict(list))
    ground, skipped, watch = None, {}, Stopwatch(workload.clock)
    try:
        ground = patchwork(workload.rig)
    except ModuleNotFoundError as error:
        skipped[_GROUND] = install_hint(error)
    with one_thread():
        for frame in console.progress(workload.frames, "Whole frames"):
            readings = {
                n: _split_off_network(each.step(frame).milliseconds)
                for n, each in pipelines.items()
            }
            if ground and frame.scan is not None:
                with watch(_WITHOUT_NETWORK):
                    ground(frame.scan)
                readings[_GROUND] = watch.take()
            for name, stages in readings.items():
                for stage, milliseconds in stages.items():
                    times[name][stage].append(milliseconds)
    return times, skipped


def _split_off_network(stages: Mapping[str, float]) -> dict[str, float]:
    """Takes the network's time, `invoke`, out of the detector's, and adds a total without it."""
    invoke = stages.get("invoke", 0.0)
    return {
        **stages,
        "detector": stages["detector"] - invoke,
        _WITHOUT_NETWORK: stages["total"] - invoke,
    }


def _peaks(workload: Workload, variant: str) -> dict[str, float]:
    """Each stage's peak allocation, MB. A first pipeline keeps the imports out of the figures."""
    _pipeline(workload, variant, Stopwatch()).step(workload.frames[0])
    pipeline, peaks = _pipeline(workload, variant, PeakGauge()), defaultdict[str, float](float)
    with tracing_memory():
        for frame in workload.frames[:TRACED_INPUTS]:
            for stage, megabytes in pipeline.step(frame).milliseconds.items():
                peaks[stage] = max(peaks[stage], megabytes)
    return peaks
