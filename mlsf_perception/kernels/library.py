"""The library of built kernels: an extension module, followed by its manifest and a checksum."""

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


_DIGEST_SIZE = 32


def read_sealed(path: Path) -> bytes | None:
    """None if the file is missing, unreadable or damaged."""
    try:
        data = path.read_bytes()
    except OSError:
        return None
    content, digest = data[:-_DIGEST_SIZE], data[-_DIGEST_SIZE:]
    return content if hashlib.sha256(content).digest() == digest else None


def write_sealed(path: Path, content: bytes) -> None:
    """Replaces the file at once, so that a process that has the old one mapped runs on."""
    path.parent.mkdir(parents=True, exist_ok=True)
    draft = path.with_name(f"{uuid.uuid4().hex}.tmp")
    try:
        draft.write_bytes(content + hashlib.sha256(content).digest())
        draft.replace(path)
    finally:
        draft.unlink(missing_ok=True)


MODULE = "_mlsf_kernels"
ROOT = Path(__file__).absolute().parents[2]
"""The folder that holds the packages."""
_LENGTH_SIZE = 8


class UnusableError(Exception):
    """The text says why, in one line."""


class NotBuiltError(UnusableError):
    """As in a checkout or after `pip install`, which is no fault."""


class Manifest(NamedTuple):
    entries: dict[str, dict[Signature, tuple[str, bytes]]]
    """For each kernel and signature: its symbol, and the pickled objects that its code uses."""
    sources: dict[str, str]
    """The digest of each file that the code may depend on, by its path under ROOT."""
    recipe: str
    """The digest of all that went into the build, which tells whether another would differ."""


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
    """The dynamic linker ignores what follows an extension's own bytes."""
    data = pickle.dumps(tuple(manifest))
    write_sealed(path, extension + data + len(data).to_bytes(_LENGTH_SIZE, "little"))


def read_manifest(path: Path) -> Manifest:
    """Of a library that is whole, and was built from the sources that are here."""
    content = read_sealed(path)
    if not content:
        raise UnusableError(f"{path} is damaged or unreadable")
    length = int.from_bytes(content[-_LENGTH_SIZE:], "little")
    manifest = Manifest(*pickle.loads(content[-_LENGTH_SIZE - length : -_LENGTH_SIZE]))
    for name, digest in manifest.sources.items():
        if source_digest(name) != digest:
            raise UnusableError(f"{path} was built from another {name}")
    return manifest


class Library:
    def __init__(self, path: Path) -> None:
        self.path, self.manifest = path, read_manifest(path)
        loader = ExtensionFileLoader(MODULE, str(path.absolute()))
        try:
            self.runtime: Any = loader.create_module(ModuleSpec(MODULE, loader, origin=loader.path))
        except ImportError as error:
            raise UnusableError(f"{path} does not load here ({error})") from error
        self._symbols = ctypes.CDLL(loader.path)
        self._functions: dict[str, Callable[..., Any]] = {}

    def find(self, name: str, given: Signature) -> Callable[..., Any] | None:
        """The kernel's code for such arguments. It checks nothing, so it must get no others."""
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
    """The fastest one that runs here."""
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
