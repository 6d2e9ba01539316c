"""Turns what Numba compiled into an extension module that runs without Numba.

Numba's own ahead-of-time compiler, pycc, would compile every kernel a second time, hold the GIL,
check no argument's type, and import Numba to return an array. So this module takes the just-in-time
compiler's optimised code, with its wrappers for Python, and uses only pycc's C runtime.
"""

import pickle
import subprocess
import sysconfig
from pathlib import Path
from typing import Any

import llvmlite.binding as llvm
import numba
import numpy as np
from numba import _helperlib

from mlsf_core.errors import InputError
from mlsf_perception.kernels.library import Cpu

_RUNTIME = Path(__file__).with_name("runtime.c")


class Extension:
    """Collects compiled kernels and links them. Numba must already be set to compile for `cpu`."""

    def __init__(self, cpu: Cpu) -> None:
        self._cpu, self._count = cpu, 0
        self._module = llvm.parse_assembly("")

    def add(self, dispatcher: Any, types: tuple[Any, ...]) -> tuple[str, bytes]:
        """Compiles a kernel for Numba's `types`, and returns its entry in the manifest."""
        dispatcher.compile(types)
        result = dispatcher.overloads[types]
        if result.library.has_dynamic_globals:
            raise InputError(f"kernel {result.fndesc.qualname}: it reads too large a constant")
        symbol, self._count = f"kernel{self._count}", self._count + 1
        module = result.library._get_module_for_linking().clone()
        exported = {
            result.fndesc.llvm_cpython_wrapper_name: f"{symbol}_code",
            result.fndesc.env_name: f"{symbol}_environment",
        }
        # Every other symbol is made internal, because code that different processes have cached may
        # use one name for two things.
        for value in (*module.functions, *module.global_variables):
            if value.name in exported:
                value.name, value.linkage = exported[value.name], "external"
            elif not value.is_declaration and not value.name.startswith("llvm."):
                value.linkage = "internal"
        self._module.link_in(module)
        return symbol, pickle.dumps(list(result.environment.consts))

    def link(self, scratch: Path) -> bytes:
        """The bytes of the shared library. Intermediate files go into the folder `scratch`."""
        target = llvm.Target.from_triple(llvm.get_process_triple())
        machine = target.create_target_machine(
            self._cpu.name, opt=3, reloc="pic", codemodel="small"
        )
        (scratch / "kernels.o").write_bytes(machine.emit_object(self._module))
        numba_folder = Path(numba.__file__).parent
        headers = (
            numba_folder,
            np.get_include(),
            *map(sysconfig.get_path, ("include", "platinclude")),
        )
        if self._cpu.is_foreign and (host := sysconfig.get_config_var("MULTIARCH")):
            # Debian keeps a pyconfig.h for each architecture. The host's can stand in for the
            # target's, since x86-64 and arm64 agree in the size of every type.
            borrowed = scratch / f"{self._cpu.machine}-linux-gnu"
            borrowed.symlink_to(Path(sysconfig.get_path("include")).parent / host)
        command = [
            *self._cpu.c_compiler,
            *("-shared", "-fPIC", "-O2", "-DNDEBUG", "-fno-strict-aliasing", "-fwrapv", "-w"),
            *("-flto", "-fno-exceptions", "-pthread", "-s"),
            f"-DNUMBA_LAPACK_BUILD_ILP64={int(getattr(_helperlib, 'LAPACK_BUILD_ILP64', 0))}",
            *(f"-I{folder}" for folder in headers),
            *("-idirafter", "."),
            *map(
                str,
                (
                    _RUNTIME,
                    numba_folder / "core/runtime/nrt.cpp",
                    *sorted(numba_folder.glob("cext/*.c")),
                ),
            ),
            *("kernels.o", "-lm", "-o", "kernels.so"),
        ]
        done = subprocess.run(command, cwd=scratch, capture_output=True, text=True)
        if done.returncode:
            lines = done.stderr.splitlines() or ["it failed"]
            cause = next((line for line in lines if "error" in line), lines[-1])
            raise InputError(f"{command[0]}: {cause}")
        return (scratch / "kernels.so").read_bytes()
