"""Counts a frame's instructions on an emulated Cortex-A53, to estimate its time on a Coral board.

This process is the host. It sends the frames to the guest, `emulated/board_guest.py`, and runs the
network for it, as the board's Edge TPU would.
"""

import os
import sysconfig
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from multiprocessing import Pipe
from multiprocessing.connection import Connection
from pathlib import Path
from typing import Any

import numpy as np

import mlsf_tools
from mlsf_core.errors import InputError
from mlsf_core.topology import Topology
from mlsf_perception.detection.runtime import open_model
from mlsf_perception.kernels.build import library_for
from mlsf_tools import console
from mlsf_tools.benchmarks.emulated import board_guest
from mlsf_tools.benchmarks.emulated.emulator import emulated, installed
from mlsf_tools.benchmarks.timing import Result, Timing, Workload
from mlsf_tools.kernel_exercise import exercise

MS_PER_MILLION = 1.2
"""The estimated time of a million instructions on the Dev Board's 1.5 GHz cores, ms.

It allows one cycle for each instruction, and nearly as much again for cache misses.
"""
_TOPOLOGIES = (Topology.OCSF, Topology.ODSF)
_TOTAL = "all but the network"


def results(workload: Workload) -> Iterator[Result]:
    if not workload.rig.cameras:
        yield Result("On a Cortex-A53", 0, (), {"all": "it needs a camera"})
        return
    counts: dict[Topology, dict[str, list[float]]] = defaultdict(lambda: defaultdict(list))
    for frame in _count(workload):
        for topology, stages in frame.items():
            for stage, millions in _without_network(stages).items():
                counts[topology][stage].append(millions)
    for topology, by_stage in counts.items():
        title = f"{topology.name} on a Cortex-A53: instructions are counted, times are an estimate"
        yield Result(title, len(workload.frames), tuple(_row(*each) for each in by_stage.items()))


def _count(workload: Workload) -> Iterator[dict[Topology, dict[str, float]]]:
    """For each frame, the millions of instructions by topology and stage."""
    folder = workload.arm64.resolve()
    root, site = folder / "root", folder / "site"
    python = _arm64_python(folder)
    installed("qemu-aarch64", "qemu-user")  # fail before minutes are spent on the kernels
    with console.out.status("Building the kernels"):
        kernels = library_for(exercise, "cortex-a53", folder / "kernels")
    config = workload.config.updated({"detector.device": "cpu"}, "bench")
    network = open_model(config.detector.model_path, "cpu", 1)
    environment = {key: value for key, value in os.environ.items() if key != "LD_LIBRARY_PATH"}
    environment["PYTHONPATH"] = f"{site}{os.pathsep}{Path(mlsf_tools.__file__).parents[1]}"
    environment["MLSF_KERNELS"] = str(kernels.parent)
    guest, guests_end = Pipe()
    program = (python, "-P", "-m", board_guest.__name__, str(guests_end.fileno()))
    arguments = ("-cpu", "cortex-a53", "-L", root, *program)
    with guest, emulated("aarch64", arguments, environment, [guests_end.fileno()]):
        guests_end.close()
        try:
            _ask(guest, (workload.rig.select("main"), config, _TOPOLOGIES), network)
            for frame in console.progress(workload.frames, "Emulating"):
                yield _ask(guest, frame, network)
        except (EOFError, ConnectionError) as error:
            raise InputError(f"{python}: stopped under emulation, for the cause above") from error


def _arm64_python(folder: Path) -> Path:
    """Finds the arm64 Python. It must have our own version, for which the kernels are built."""
    if not (folder / "root/usr/bin/python3").exists() or not (folder / "site").is_dir():
        raise InputError(f"{folder}: no arm64 Python; `scripts/set_up_arm64 {folder}` makes one")
    python = (folder / "root/usr/bin/python3").resolve()
    if python.name != f"python{sysconfig.get_python_version()}":
        raise InputError(f"{folder}: it has {python.name}, so run the benchmark with that")
    return python


def _ask(guest: Connection, request: object, network: Any) -> Any:
    """Sends the guest a request, and runs the network on its behalf until it has the answer."""
    guest.send(request)
    while True:
        kind, content = guest.recv()
        if kind == "done":
            return content
        for index, values in content.items():
            network.set_tensor(index, values)
        network.invoke()
        outputs = (tensor["index"] for tensor in network.get_output_details())
        guest.send({index: network.get_tensor(index) for index in outputs})


def _without_network(stages: Mapping[str, float]) -> dict[str, float]:
    rest = dict(stages)
    invoke, total = rest.pop("invoke", 0.0), rest.pop("total")
    return {**rest, "detector": rest.get("detector", invoke) - invoke, _TOTAL: total - invoke}


def _row(stage: str, millions: Sequence[float]) -> Timing:
    p50, p99 = np.percentile(millions, (50, 99)).tolist()
    estimate = Timing.of(stage, [MS_PER_MILLION * each for each in millions], None)
    return replace(estimate, more={"p50, million": p50, "p99, million": p99})
