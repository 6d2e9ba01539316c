"""What the fused graph costs beyond the offline pipeline, in instructions.

ROS 2's wheels are for x86-64 alone, so that is emulated, with vectors as wide as a Cortex-A53's.
"""

import json
import os
import pickle
import platform
import sys
from collections.abc import Iterator, Sequence
from dataclasses import replace
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import numpy as np
import yaml

from calibration.rig_file import write_rig
from mlsf_core.errors import InputError
from mlsf_core.topology import Topology
from mlsf_perception.kernels.build import library_for
from mlsf_pipeline.pipeline import Pipeline
from mlsf_tools import console
from mlsf_tools.benchmarks import live
from mlsf_tools.benchmarks.board import MS_PER_MILLION
from mlsf_tools.benchmarks.emulated.emulator import emulated, installed
from mlsf_tools.benchmarks.emulated.taped_network import Tape, taped_network
from mlsf_tools.benchmarks.timing import Result, Timing, Workload
from mlsf_tools.kernel_exercise import exercise

_TITLE = "All but the network, emulated: instructions are counted, times are the board's estimate"


def results(workload: Workload) -> Iterator[Result]:
    reason = live.unavailable(workload) or "it needs x86-64" * (platform.machine() != "x86_64")
    if reason:
        yield Result(_TITLE, 0, (), {"all": reason})
        return
    installed("qemu-x86_64", "qemu-user")  # Fails before the kernels take their minutes.
    with console.out.status("Emulating"):
        counts = _count(workload, Topology.OCSF)
    rows = (
        _row("offline, a frame", counts["offline"]),
        _row("fused, a frame", counts["fused"], counts["offline"]),
        _row("fused, an idle second", [counts["idle"]]),
    )
    yield Result(_TITLE, len(workload.frames), rows)


def _count(workload: Workload, topology: Topology) -> dict[str, Any]:
    from mlsf_tools.benchmarks.emulated import fused_guest

    rig, namespace = workload.rig.select("main"), f"/mlsf_bench_{os.getpid()}"
    config = workload.config.updated({"detector.device": "cpu", "detector.threads": 1}, "bench")
    main = rig.main_camera.name
    frames = [
        replace(f, images={main: f.images[main]}) for f in workload.frames if main in f.images
    ]
    tape: Tape = []
    with taped_network(tape):
        pipeline = Pipeline(rig, config, topology)
    for frame in frames:
        pipeline.step(frame)
    kernels = library_for(exercise, "x86-64-v2", workload.arm64.resolve() / "kernels")
    with TemporaryDirectory() as name:
        folder = Path(name)
        (folder / "job").write_bytes(pickle.dumps((rig, config, topology, frames, tape)))
        (folder / "config.yaml").write_text(yaml.safe_dump(config.model_dump(mode="json")))
        write_rig(rig, folder / "rig.yaml")
        parameters = {"rig": folder / "rig.yaml", "config": folder / "config.yaml"}
        command = ["-cpu", "Nehalem", sys.executable, "-m", fused_guest.__name__]
        command += [name, namespace, "--ros-args", "-r", f"__ns:={namespace}"]
        command += ["--log-level", "warn"]
        for key, value in {**parameters, "topology": topology.value, "lock_step": True}.items():
            command += ["-p", f"{key}:={value}"]
        environment = {**os.environ, "MLSF_KERNELS": str(kernels.parent)}
        with emulated("x86_64", command, environment) as guest:
            if guest.wait():
                raise InputError("the graph stopped under emulation, for the cause above")
        counts: dict[str, Any] = json.loads((folder / "counts").read_text())
    return counts


def _row(name: str, millions: Sequence[float], base: Sequence[float] = ()) -> Timing:
    times, base_times = (MS_PER_MILLION * np.array(each) for each in (millions, base))
    row = Timing.of(name, times.tolist(), None, base_times.tolist())
    return replace(row, more={"p50, million": float(np.median(millions))})
