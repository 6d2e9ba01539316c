"""Finds, checks and loads the library of built kernels.

The file is a Python extension module, followed by a pickled manifest, that manifest's length and a
checksum. The dynamic linker ignores whatever follows the extension's own bytes.
"""

import ctypes
import hashlib
import importlib
import os
import pickle
import platform
import shlex
import sys
import uuid
from collections.abc import Callable
from importlib.machinery import ExtensionFileLoader, ModuleSpec
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from mlsf_perception.kernels.signatures import Signature, accepts

ROOT = Path(__file__).absolute().parents[2]
"""The folder that holds the packages."""
# The extension module's name, as runtime.c defines it.
_MODULE = "_mlsf_kernels"
# The sizes of the manifest's length and of the checksum, bytes.
_LENGTH_SIZE, _DIGEST_SIZE = 8, 32


class Cpu(NamedTuple):
    """A processor that kernels can be built for."""

    name: str
    """LLVM's name for it."""
    machine: str
    """The architecture, as `platform.machine` gives it."""
    features: tuple[str, ...] = ()
    """The instruction sets that it has beyond the architecture's baseline, by NumPy's names."""

    @property
    def is_foreign(self) -> bool:
        return self.machine != platform.machine()

    @property
    def c_compiler(self) -> list[str]:
        if self.is_foreign:
            return [f"{self.machine}-linux-gnu-gcc"]
        return shlex.split(os.environ.get("CC") or "cc")


# The fastest of each architecture comes first. Code for a Cortex-A53 runs on every arm64 computer.
CPUS = {
    cpu.name: cpu
    for cpu in (
        Cpu("x86-64-v3", "x86_64", ("AVX2", "FMA3", "F16C")),
        Cpu("x86-64-v2", "x86_64", ("SSE42", "POPCNT")),
        Cpu("x86-64", "x86_64"),
        Cpu("cortex-a53", "aarch64"),
    )
}


class UnusableError(Exception):
    """No library can be used. The message gives the reason in one line."""


class NotBuiltError(UnusableError):
    """No library was built, which is normal in a checkout or after `pip install`."""


class Manifest(NamedTuple):
    """What a library holds, and what it was built from."""

    entries: dict[str, dict[Signature, tuple[str, bytes]]]
    """For each kernel and signature: its symbol, and the pickled objects that its code uses."""
    sources: dict[str, str]
    """The digest of each file that the code may depend on, by its path under ROOT."""
    recipe: str
    """A digest of all inputs of the build. While it is unchanged, there is no need to rebuild."""


class Library:
    """A library that is loaded into this process."""

    def __init__(self, path: Path) -> None:
        self.path, self.manifest = path, read_manifest(path)
        loader = ExtensionFileLoader(_MODULE, str(path.absolute()))
        try:
            self.runtime: Any = loader.create_module(
                ModuleSpec(_MODULE, loader, origin=loader.path)
            )
        except ImportError as error:
            raise UnusableError(f"{path} does not load here ({error})") from error
        self._symbols = ctypes.CDLL(loader.path)
        self._functions: dict[str, Callable[..., Any]] = {}

    def find(self, name: str, given: Signature) -> Callable[..., Any] | None:
        """A kernel's code for arguments of the `given` signature, or None if none was built.

        The code does not check its arguments, so it must never be called with other types.
        """
        built = self.manifest.entries.get(name, {})
        entry = built.get(given) or next((built[s] for s in built if accepts(s, given)), None)
        if entry is None:
            return None
        symbol, constants = entry
        if symbol not in self._functions:
            code, environment = (
                ctypes.addressof(ctypes.c_char.in_dll(self._symbols, f"{symbol}_{part}"))
                for part in ("code", "environment")
            )
            self._functions[symbol] = self.runtime.function(
                code, environment, pickle.loads(constants)
            )
        return self._functions[symbol]


def open_library() -> Library:
    """Loads the fastest library that runs here, or raises `UnusableError`."""
    paths = [folder() / file_name(cpu) for cpu in runnable_cpus()]
    problems = []
    for path in filter(os.path.exists, paths):
        try:
            return Library(path)
        except UnusableError as error:
            problems.append(error)
    if problems:
        raise problems[0]
    if others := sorted(path.name for path in folder().glob("*.so")):
        raise UnusableError(f"{folder()} has only {others[0]}, for another CPU, Python or NumPy")
    raise NotBuiltError(f"none are built in {folder()}")


def runnable_cpus() -> list[Cpu]:
    """The CPUs whose code runs here, fastest first.

    NumPy asks the processor itself for its features, so the answer is right under an emulator too.
    """
    core = "core" if np.__version__.startswith("1.") else "_core"
    present = importlib.import_module(f"numpy.{core}._multiarray_umath").__cpu_features__  # noqa: TID251
    return [
        cpu for cpu in CPUS.values() if not cpu.is_foreign and all(map(present.get, cpu.features))
    ]


def folder() -> Path:
    return Path(os.environ.get("MLSF_KERNELS") or ROOT / "mlsf_perception" / "_built")


def file_name(cpu: Cpu) -> str:
    return f"{cpu.name}.{sys.implementation.cache_tag}.numpy{np.__version__.partition('.')[0]}.so"


def source_digest(name: str) -> str:
    try:
        return hashlib.sha256((ROOT / name).read_bytes()).hexdigest()
    except OSError:
        return ""


def write_library(path: Path, extension: bytes, manifest: Manifest) -> None:
    data = pickle.dumps(tuple(manifest))
    write_checksummed(path, extension + data + len(data).to_bytes(_LENGTH_SIZE, "little"))


def read_manifest(path: Path) -> Manifest:
    """Raises `UnusableError` if the library is damaged, or was built from other sources."""
    content = read_checksummed(path)
    if not content:
        raise UnusableError(f"{path} is damaged or unreadable")
    length = int.from_bytes(content[-_LENGTH_SIZE:], "little")
    manifest = Manifest(*pickle.loads(content[-_LENGTH_SIZE - length : -_LENGTH_SIZE]))
    for name, digest in manifest.sources.items():
        if source_digest(name) != digest:
            raise UnusableError(f"{path} was built from another {name}")
    return manifest


def read_checksummed(path: Path) -> bytes | None:
    """The file's content without its checksum, or None if it is missing, unreadable or damaged."""
    try:
        data = path.read_bytes()
    except OSError:
        return None
    content, digest = data[:-_DIGEST_SIZE], data[-_DIGEST_SIZE:]
    return content if hashlib.sha256(content).digest() == digest else None


def write_checksummed(path: Path, content: bytes) -> None:
    """Replaces the file atomically, so that a process that has the old one mapped keeps running."""
    path.parent.mkdir(parents=True, exist_ok=True)
    draft = path.with_name(f"{uuid.uuid4().hex}.tmp")
    try:
        draft.write_bytes(content + hashlib.sha256(content).digest())
        draft.replace(path)
    finally:
        draft.unlink(missing_ok=True)
