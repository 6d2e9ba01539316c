"""The build of the kernels' library."""

import ast
import hashlib
import importlib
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
from mlsf_core.resources import resource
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

_OURS = ("mlsf_", "calibration", "fault_monitor", "eba_node")
_RUNTIME = "mlsf_perception/kernels/runtime.c"


def sources_of(modules: Iterable[str]) -> dict[str, str]:
    """The digest of each file, by its path under the packages' folder."""
    files, waiting = {_RUNTIME}, [*modules, "mlsf_perception.kernels.linking"]
    while waiting:
        stem = waiting.pop().replace(".", "/")
        for name in (f"{stem}.py", f"{stem}/__init__.py"):
            if name not in files and (ROOT / name).is_file():
                files.add(name)
                waiting += (each for each in _imports(ROOT / name) if each.startswith(_OURS))
    return {name: source_digest(name) for name in sorted(files)}


def recipe_of(exercise: str) -> str:
    """Changes with whatever could change the code or the signatures that a build finds."""
    try:
        versions = [metadata.version(name) for name in ("numba", "numpy")]
    except metadata.PackageNotFoundError as error:
        raise InputError(f"{error.name}: not installed, and it compiles the kernels") from error
    packages = sorted(path for prefix in _OURS for path in ROOT.glob(f"{prefix}*"))
    files = [
        str(path.relative_to(ROOT)) for each in packages for path in sorted(each.rglob("*.py"))
    ]
    digests = [source_digest(name) for name in files if not name.startswith("mlsf_tools")]
    configs = [path.read_bytes() for path in sorted(resource("config").glob("*.yaml"))]
    parts = versions, digests, configs, sources_of([exercise, "mlsf_perception.kernels.build"])
    return hashlib.sha256(repr(parts).encode()).hexdigest()


def _imports(path: Path) -> Iterator[str]:
    for node in ast.walk(ast.parse(path.read_bytes())):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom) and node.module:
            yield node.module
            yield from (f"{node.module}.{alias.name}" for alias in node.names)


T = TypeVar("T")
Calls = dict[tuple[str, Signature], tuple[Any, ...]]
"""Numba's types for each kernel's name and signature."""


def library_for(
    exercise: Callable[[], None], cpu_name: str | None = None, folder: Path | None = None
) -> Path:
    """Builds the kernels that `exercise` calls, unless they are up to date."""
    cpu, folder = _cpu(cpu_name), folder or library.folder()
    path, recipe = folder / library.file_name(cpu), recipe_of(exercise.__module__)
    with suppress(UnusableError):
        if library.read_manifest(path).recipe == recipe:
            return path
    if not shutil.which(compiler := cpu.c_compiler[0]):
        raise InputError(f"{compiler}: not installed, and kernels for {cpu.name} are linked by it")
    folder.mkdir(parents=True, exist_ok=True)
    tempfile.TemporaryFile(dir=folder).close()  # fails now, and not after a minute
    host = cpu if cpu in runnable_cpus() else runnable_cpus()[0]
    calls = _compiling_for(host, _observe, exercise)
    sources = sources_of({name.rpartition(".")[0] for name, _ in calls})
    extension, entries = _compiling_for(cpu, _link, cpu, calls)
    library.write_library(path, extension, Manifest(entries, sources, recipe))
    return path


def _cpu(name: str | None) -> Cpu:
    if not runnable_cpus():
        raise InputError("kernels are built on x86-64 and arm64 only")
    if name and name not in CPUS:
        raise InputError(f"--cpu: {name} is not one of {', '.join(CPUS)}")
    return CPUS[name] if name else runnable_cpus()[0]


def _compiling_for(cpu: Cpu, job: Callable[..., T], *arguments: Any) -> T:
    """Runs a job in a new process, since Numba chooses its target once."""
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn"), _aim, (cpu,)) as pool:
        return pool.submit(job, *arguments).result()


def _aim(cpu: Cpu) -> None:
    os.environ.update(NUMBA_CPU_NAME=cpu.name, NUMBA_CPU_FEATURES="")
    if cpu.is_foreign:
        import llvmlite.binding as llvm

        llvm.initialize_all_targets()
        llvm.initialize_all_asmprinters()
        triple = f"{cpu.machine}-unknown-linux-gnu"
        llvm.get_process_triple = llvm.get_default_triple = lambda: triple
        llvm.targets.get_default_triple = llvm.get_default_triple


def _observe(exercise: Callable[[], None]) -> Calls:
    import numba

    calls: Calls = {}

    def note(kernel: Kernel, arguments: tuple[Any, ...]) -> None:
        signature = signature_of(arguments)
        if (kernel.name, signature) not in calls:
            if odd := [word for word in signature if word.startswith(UNSUPPORTED)]:
                raise InputError(f"kernel {kernel.name}: Python passes it an {odd[0]}")
            calls[kernel.name, signature] = tuple(map(numba.typeof, arguments))

    Kernel.observer = note
    exercise()
    return calls


def _link(cpu: Cpu, calls: Calls) -> tuple[bytes, dict[str, Any]]:
    from mlsf_perception.kernels.linking import Extension

    extension, entries = Extension(cpu), dict[str, Any]()
    for (name, signature), types in calls.items():
        module, _, function = name.rpartition(".")
        kernel = getattr(importlib.import_module(module), function)
        entries.setdefault(name, {})[signature] = extension.add(kernel.jit, types)
    with tempfile.TemporaryDirectory() as scratch:
        return extension.link(Path(scratch)), entries
