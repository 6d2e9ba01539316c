"""Runs `edgetpu_compiler`, and checks its logs, since it succeeds on a partly mapped model too."""

import re
import shutil
import subprocess
import tempfile
from collections.abc import Sequence
from pathlib import Path

from mlsf_core.errors import InputError
from mlsf_core.files import write_atomically
from mlsf_perception.detection.model_spec import attach_spec, embedded_spec
from mlsf_perception.detection.runtime import edge_tpu_path

_COMPILER = "edgetpu_compiler"
_LOG_ROW = re.compile(r"^([A-Z][A-Z0-9_]+)\s+(\d+)\s+(\S.*?)\s*$", re.MULTILINE)
_MAPPED = "Mapped to Edge TPU"


class TooLargeError(InputError):
    """The compiler found a model's activations too large. It does not say which model's."""


def is_installed() -> bool:
    return shutil.which(_COMPILER) is not None


def compile_together(models: Sequence[Path]) -> list[Path]:
    """Writes each model's compiled file beside it, and returns those files.

    Models that are compiled in one call share the Edge TPU's cache, instead of evicting each other.
    """
    with tempfile.TemporaryDirectory() as folder:
        command = [_COMPILER, "-s", "-o", folder, *map(str, models)]
        run = subprocess.run(command, capture_output=True, text=True)
        if run.returncode:
            last_line = (run.stderr.strip() or run.stdout.strip()).rpartition("\n")[2]
            if "large activation" in (run.stdout + run.stderr).lower():
                raise TooLargeError(f"{models[0]}: {_COMPILER} refuses its large activations")
            raise InputError(f"{models[0]}: {_COMPILER} failed: {last_line}")
        outputs = [Path(folder) / edge_tpu_path(model).name for model in models]
        for model, output in zip(models, outputs, strict=True):
            _require_all_mapped(model, output.with_suffix(".log"))
        for model, output in zip(models, outputs, strict=True):
            content, spec = output.read_bytes(), embedded_spec(model)
            write_atomically(edge_tpu_path(model), attach_spec(content, spec) if spec else content)
    return [edge_tpu_path(model) for model in models]


def _require_all_mapped(model: Path, log: Path) -> None:
    rows = _LOG_ROW.findall(log.read_text()) if log.exists() else []
    if not rows:
        raise InputError(f"{model}: {_COMPILER} left no log of what it mapped")
    if left := [f"{count} {kind} ({status})" for kind, count, status in rows if status != _MAPPED]:
        raise InputError(f"{model}: {_COMPILER} left on the CPU: {', '.join(left)}")
