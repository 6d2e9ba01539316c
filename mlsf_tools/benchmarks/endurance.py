"""Runs the composed graph for a long time on a looping recording, to see whether memory grows."""

from collections.abc import Iterator
from dataclasses import replace
from math import ceil

from mlsf_core.topology import Topology
from mlsf_tools.benchmarks.live import RATE, time_graph, unavailable
from mlsf_tools.benchmarks.timing import Result, Workload


def results(workload: Workload) -> Iterator[Result]:
    title = f"Looping for {workload.minutes:g} minutes"
    if reason := unavailable(workload):
        yield Result(title, 0, (), {"all": reason})
        return
    laps = max(ceil(workload.minutes * 60 * RATE / len(workload.frames)), 2)
    one_camera = replace(workload, rig=workload.rig.select("main"))
    timing = time_graph("odsf, composed", one_camera, Topology.ODSF, True, RATE, laps)
    yield Result(title, laps * len(workload.frames), (timing,))
