"""The processors that kernels can be built for."""

import importlib
import os
import platform
import shlex
from typing import NamedTuple

import numpy as np


class Cpu(NamedTuple):
    name: str
    """As LLVM knows it."""
    machine: str
    features: tuple[str, ...] = ()
    """What it has beyond its architecture's baseline, as NumPy names it."""

    @property
    def is_foreign(self) -> bool:
        return self.machine != platform.machine()

    @property
    def c_compiler(self) -> list[str]:
        if self.is_foreign:
            return [f"{self.machine}-linux-gnu-gcc"]
        return shlex.split(os.environ.get("CC") or "cc")


# The faster comes first. Code for a Cortex-A53 runs on every arm64 computer.
CPUS = {
    cpu.name: cpu
    for cpu in (
        Cpu("x86-64-v3", "x86_64", ("AVX2", "FMA3", "F16C")),
        Cpu("x86-64-v2", "x86_64", ("SSE42", "POPCNT")),
        Cpu("x86-64", "x86_64"),
        Cpu("cortex-a53", "aarch64"),
    )
}


def runnable_cpus() -> list[Cpu]:
    """Those whose code runs here. NumPy asks the processor, and so is right in an emulator too."""
    core = "core" if np.__version__.startswith("1.") else "_core"
    present = importlib.import_module(f"numpy.{core}._multiarray_umath").__cpu_features__
    return [
        cpu for cpu in CPUS.values() if not cpu.is_foreign and all(map(present.get, cpu.features))
    ]
