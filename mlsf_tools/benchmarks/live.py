"""The live graph: from publishing a scan to receiving its alert."""

from collections.abc import Iterator
from dataclasses import replace
from itertools import product
from math import nan
from statistics import median

from mlsf_core.topology import Topology
from mlsf_tools import console
from mlsf_tools.benchmarks.timing import Result, Timing, Workload

RATE = 10.0
_OVERLOAD = 50.0
_TITLE = "Live, from scan to alert"


def results(workload: Workload) -> Iterator[Result]:
    if reason := unavailable(workload):
        yield Result(_TITLE, 0, (), {"all": reason})
        return
    rigs = {len(rig.cameras): rig for rig in (workload.rig.select("main"), workload.rig)}
    cases = list(product(rigs, (Topology.OCSF, Topology.ODSF), (False, True), [RATE]))
    rows = []
    for cameras, topology, composed, rate in console.progress(
        [*cases, (1, Topology.OCSF, True, _OVERLOAD)], _TITLE
    ):
        name = f"{topology.value}, {'composed' if composed else 'processes'}, {cameras} cam"
        name += f", {rate:g} Hz" * (rate != RATE)
        rows.append(
            time_graph(name, replace(workload, rig=rigs[cameras]), topology, composed, rate)
        )
    yield Result(_TITLE, len(workload.frames), tuple(rows))


def unavailable(workload: Workload) -> str:
    if not workload.rig.cameras or any(frame.scan is None for frame in workload.frames):
        return "it needs a camera, and a scan in every frame"
    try:
        import mlsf_tools.ros.timed_graph  # noqa: F401
    except ImportError:
        return "it needs ROS 2, and a sourced workspace with mlsf built in it"
    return ""


def time_graph(
    name: str, workload: Workload, topology: Topology, composed: bool, rate: float, laps: int = 1
) -> Timing:
    from mlsf_tools.ros.timed_graph import timed_graph

    with timed_graph(workload.rig, workload.config.detector, topology, composed) as graph:
        run = graph.play(workload.frames, rate, laps)
    delays = run.delays or [nan]
    more = {
        "lost": run.sent - len(run.delays),
        "one sensor": run.partial,
        "counted": run.dropped,
        "first, ms": delays[0],
        "last, ms": median(delays[-max(len(delays) // 10, 1) :]),
    }
    if laps > 1:
        settled = run.resident_mb[len(run.resident_mb) // 10]
        more["growth, %"] = 100 * (run.resident_mb[-1] / settled - 1)
    return replace(Timing.of(name, delays, run.peak_mb), more=more)
