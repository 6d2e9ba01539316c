"""The throughput of `mlsf replay` over several recordings, with one job and with two."""

from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from tempfile import TemporaryDirectory
from time import perf_counter

from calibration.rig import Rig
from mlsf_core.types import Frame
from mlsf_pipeline.recordings.bags.writer import write_bag
from mlsf_tools.benchmarks.timing import Result, Timing, Workload
from mlsf_tools.replay import Job, Output, run_quietly
from mlsf_tools.workers import completed

_RECORDINGS = 4


def results(workload: Workload) -> Iterator[Result]:
    """The time includes starting the processes, reading the bags and writing the results."""
    frames, rig = _RECORDINGS * len(workload.frames), workload.rig.select("main")
    with TemporaryDirectory() as name:
        bag = Path(name) / "bag"
        write_bag((_with_cameras(frame, rig) for frame in workload.frames), rig, bag)
        folders = (Path(name) / str(number) for number in range(_RECORDINGS))
        work = [Job(str(bag), Output(each, overwrite=True), workload.config) for each in folders]
        one, two = (1e3 * _seconds(work, jobs) / frames for jobs in (1, 2))
    rows = tuple(
        replace(Timing.of(title, [each], None), more={"throughput": one / each})
        for title, each in (("one job", one), ("two jobs", two))
    )
    yield Result(f"Replaying {_RECORDINGS} recordings, for each frame", frames, rows)


def _with_cameras(frame: Frame, rig: Rig) -> Frame:
    """The frame without the images of cameras that `rig` does not have."""
    images = {name: frame.images[name] for name in rig.camera_names if name in frame.images}
    return replace(frame, images=images)


def _seconds(work: list[Job], jobs: int) -> float:
    start = perf_counter()
    for _, outcome in completed(run_quietly, work, jobs):
        if isinstance(outcome, Exception):
            raise outcome
    return perf_counter() - start
