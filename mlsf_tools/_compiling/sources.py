"""The files that a library depends on: the kernels' modules, and all that they import of ours."""

import ast
import hashlib
from collections.abc import Iterable, Iterator
from importlib import metadata
from pathlib import Path

from mlsf_core.errors import InputError
from mlsf_core.resources import resource
from mlsf_perception._kernels.library import ROOT, source_digest

_OURS = ("mlsf_", "calibration", "fault_monitor", "eba_node")
_RUNTIME = "mlsf_perception/_kernels/runtime.c"


def sources_of(modules: Iterable[str]) -> dict[str, str]:
    """The digest of each file, by its path under the packages' folder."""
    files, waiting = {_RUNTIME}, [*modules, "mlsf_perception._kernels.linking"]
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
    parts = versions, digests, configs, sources_of([exercise, "mlsf_tools._compiling.build"])
    return hashlib.sha256(repr(parts).encode()).hexdigest()


def _imports(path: Path) -> Iterator[str]:
    for node in ast.walk(ast.parse(path.read_bytes())):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom) and node.module:
            yield node.module
            yield from (f"{node.module}.{alias.name}" for alias in node.names)
