"""`mlsf bench`."""

import importlib
import time
from itertools import islice
from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from mlsf_core.errors import InputError
from mlsf_tools import console
from mlsf_tools.benchmarks import ARM64, BENCHMARKS, USUAL
from mlsf_tools.commands.replay import RigFile


def bench(
    source: Annotated[str, Argument(help="A KITTI raw drive, a bag, or 'demo'.")] = "demo",
    only: Annotated[
        list[str] | None,
        Option(help=f"May be repeated: {', '.join(BENCHMARKS)}. Else all but the last four."),
    ] = None,
    frames: Annotated[int, Option(min=1, help="The most frames to load.")] = 200,
    minutes: Annotated[float, Option(min=0, help="Of the endurance run.")] = 20,
    rig: RigFile = None,
    model: Annotated[str | None, Option(help="A .tflite file, or a shipped one's name.")] = None,
    device: Annotated[str | None, Option(help="cpu, edgetpu, edgetpu:DEVICE or auto.")] = None,
    out: Annotated[Path | None, Option(help="JSON file for the results.")] = None,
    cpu_time: Annotated[
        bool, Option("--cpu-time", help="Count CPU time, not wall time: for a busy machine.")
    ] = False,
    config: Annotated[Path | None, Option(help="Settings YAML, or a shipped one's name.")] = None,
    arm64: Annotated[Path, Option(help="For board: a folder made by set_up_arm64.")] = ARM64,
) -> None:
    """Time each stage beside the standard tools, the whole frame, and the live graph."""
    from mlsf_pipeline.config import read_config
    from mlsf_pipeline.recordings.sources import open_source
    from mlsf_tools.benchmarks.report import print_result, write_results
    from mlsf_tools.benchmarks.timing import Workload
    from mlsf_tools.sources import live_or_named

    for name in only or ():
        if name not in BENCHMARKS:
            raise InputError(f"--only: no benchmark '{name}' (there are {', '.join(BENCHMARKS)})")
    changes = {"detector.model": model, "detector.device": device}
    settings = read_config(config).updated(changes, "options")
    if out:
        out.parent.mkdir(parents=True, exist_ok=True)
    recording, chosen_rig = open_source(live_or_named(source), rig, "all")
    names = dict.fromkeys(only or USUAL)
    cameras = chosen_rig.camera_names[: None if "live" in names else 1]
    first_frames = islice(recording.frames(cameras), frames)
    loaded = list(console.progress(first_frames, "Loading", min(frames, len(recording))))
    console.report_skipped(recording.problems, succeeded=len(loaded))
    clock = time.process_time if cpu_time else time.perf_counter
    workload, results = Workload(chosen_rig, loaded, clock, minutes, settings, arm64), []

    for name in names:
        for result in importlib.import_module(f"mlsf_tools.benchmarks.{name}").results(workload):
            print_result(result)
            results.append(result)
            if out:
                write_results(out, results, source, "cpu" if cpu_time else "wall")
    if out:
        console.out.print(f"Wrote {out}")
