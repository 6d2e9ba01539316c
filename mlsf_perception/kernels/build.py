"""Builds the library of kernels ahead of time.

Kernels declare no types. So the build first runs an exercise that calls them as the stages do, and
records the types of their arguments. It then compiles each recorded call for the target CPU, and
links them all into one extension module.
"""

import ast
import hashlib
import multiprocessing
import os
import shutil
import tempfile
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ProcessPoolExecutor
from contextlib import suppress
from importlib import metadata
from pathlib import Path
from typing import Any, TypeVar

from mlsf_core.errors import InputError
from mlsf_core.files import resource
from mlsf_perception.kernels import library
from mlsf_perception.kernels.dispatch import Kernel
from mlsf_perception.kernels.library import (
    CPUS,
    ROOT,
    Cpu,
    Manifest,
    UnusableError,
    runnable_cpus,
    source_digest,
)
from mlsf_perception.kernels.signatures import UNSUPPORTED, Signature, signature_of

# The prefixes of this project's packages.
_OUR_PACKAGES = ("mlsf_", "calibration", "fault_monitor", "eba_node")
# These shape the machine code, although no kernel's module imports them.
_RUNTIME, _LINKER = "mlsf_perception/kernels/runtime.c", "mlsf_perception.kernels.linking"

T = TypeVar("T")
Calls = dict[tuple[Kernel, Signature], tuple[Any, ...]]
"""For each kernel and signature that was called, Numba's types of the arguments."""


def library_for(
    exercise: Callable[[], None], cpu_name: str | None = None, folder: Path | None = None
) -> Path:
    """The path of a library with the kernels that `exercise` calls, built if it is out of date.

    `exercise` runs in another process, so it must be a function at the top level of a module.
    """
    cpu, folder = _target_cpu(cpu_name), folder or library.folder()
    path, recipe = folder / library.file_name(cpu), _recipe(exercise.__module__)
    with suppress(UnusableError):
        if library.read_manifest(path).recipe == recipe:
            return path
    if not shutil.which(compiler := cpu.c_compiler[0]):
        raise InputError(f"{compiler}: not installed, and kernels for {cpu.name} are linked by it")
    folder.mkdir(parents=True, exist_ok=True)
    # If the folder is read-only, fail here and not after a minute of compiling.
    tempfile.TemporaryFile(dir=folder).close()
    # The exercise has to run on this computer, even when the library is for another.
    host = cpu if cpu in runnable_cpus() else runnable_cpus()[0]
    calls = _run_targeting(host, _record_calls, exercise)
    sources = _source_digests({kernel.py_func.__module__ for kernel, _ in calls})
    extension, entries = _run_targeting(cpu, _link, cpu, calls)
    library.write_library(path, extension, Manifest(entries, sources, recipe))
    return path


def _target_cpu(name: str | None) -> Cpu:
    if not runnable_cpus():
        raise InputError("kernels are built on x86-64 and arm64 only")
    if name and name not in CPUS:
        raise InputError(f"--cpu: {name} is not one of {', '.join(CPUS)}")
    return CPUS[name] if name else runnable_cpus()[0]


def _run_targeting(cpu: Cpu, job: Callable[..., T], *arguments: Any) -> T:
    """Runs a job in a new process that compiles for `cpu`, since Numba picks its target once."""
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn"), _set_target, (cpu,)) as pool:
        return pool.submit(job, *arguments).result()


def _set_target(cpu: Cpu) -> None:
    """Must run before Numba is imported. For a foreign CPU, it also patches LLVM's target."""
    os.environ.update(NUMBA_CPU_NAME=cpu.name, NUMBA_CPU_FEATURES="")
    if cpu.is_foreign:
        import llvmlite.binding as llvm

        llvm.initialize_all_targets()
        llvm.initialize_all_asmprinters()
        triple = f"{cpu.machine}-unknown-linux-gnu"
        llvm.get_process_triple = llvm.get_default_triple = lambda: triple
        llvm.targets.get_default_triple = llvm.get_default_triple


def _record_calls(exercise: Callable[[], None]) -> Calls:
    """Runs the exercise, and records which kernels Python calls with which types."""
    import numba

    calls: Calls = {}

    def record(kernel: Kernel, arguments: tuple[Any, ...]) -> None:
        signature = signature_of(arguments)
        if (kernel, signature) not in calls:
            if unsupported := [word for word in signature if word.startswith(UNSUPPORTED)]:
                raise InputError(f"kernel {kernel.name}: Python passes it an {unsupported[0]}")
            calls[kernel, signature] = tuple(map(numba.typeof, arguments))

    Kernel.observer = record
    exercise()
    return calls


def _link(cpu: Cpu, calls: Calls) -> tuple[bytes, dict[str, Any]]:
    """The bytes of the extension module, and the entries of its manifest."""
    from mlsf_perception.kernels.linking import Extension

    extension, entries = Extension(cpu), dict[str, Any]()
    for (kernel, signature), types in calls.items():
        entries.setdefault(kernel.name, {})[signature] = extension.add(kernel.jit, types)
    with tempfile.TemporaryDirectory() as scratch:
        return extension.link(Path(scratch)), entries


def _recipe(exercise_module: str) -> str:
    """A digest of everything that could change the machine code or the recorded signatures.

    Of the tools, only the exercise and what it imports count, since no stage runs the others.
    """
    try:
        versions = [metadata.version(name) for name in ("numba", "numpy")]
    except metadata.PackageNotFoundError as error:
        raise InputError(f"{error.name}: not installed, and it compiles the kernels") from error
    packages = sorted(path for prefix in _OUR_PACKAGES for path in ROOT.glob(f"{prefix}*"))
    files = [
        str(path.relative_to(ROOT)) for each in packages for path in sorted(each.rglob("*.py"))
    ]
    digests = [source_digest(name) for name in files if not name.startswith("mlsf_tools")]
    configs = [path.read_bytes() for path in sorted(resource("config").glob("*.yaml"))]
    parts = versions, digests, configs, _source_digests([exercise_module, __name__])
    return hashlib.sha256(repr(parts).encode()).hexdigest()


def _source_digests(modules: Iterable[str]) -> dict[str, str]:
    """The digests of these modules and of all ours that they import, by path under ROOT."""
    files, waiting = {_RUNTIME}, [*modules, _LINKER]
    while waiting:
        stem = waiting.pop().replace(".", "/")
        for name in (f"{stem}.py", f"{stem}/__init__.py"):
            if name not in files and (ROOT / name).is_file():
                files.add(name)
                waiting += (
                    each for each in _imports(ROOT / name) if each.startswith(_OUR_PACKAGES)
                )
    return {name: source_digest(name) for name in sorted(files)}


def _imports(path: Path) -> Iterator[str]:
    """The dotted names that a file imports. Those that are not modules match no file."""
    for node in ast.walk(ast.parse(path.read_bytes())):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom) and node.module:
            yield node.module
            yield from (f"{node.module}.{alias.name}" for alias in node.names)
