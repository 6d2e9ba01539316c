"""Opens a TFLite model on the device that the user asked for."""

import gc
import importlib
import logging
import signal
import subprocess
import sys
from collections.abc import Iterable
from contextlib import suppress
from pathlib import Path
from typing import Any
from weakref import WeakSet

from mlsf_core.errors import InputError
from mlsf_core.files import read_bytes

DEVICE_PATTERN = r"^(cpu|auto|edgetpu(:(\d+|(usb|pci)(:\d+)?))?)$"
_EDGE_TPU_OP = b"edgetpu-custom-op"
_EDGE_TPU_LIBRARY = "libedgetpu.so.1"
_PROBE_SECONDS = 60

logger = logging.getLogger(__name__)
# While one of these interpreters lives, the driver refuses every other process, our child too.
_holders: WeakSet[Any] = WeakSet()
# For a model and a device: the problem that `probe_models` found, until the model is opened.
_probed: dict[tuple[Path, str], str | None] = {}


class _EdgeTpuError(Exception):
    pass


def is_compiled(model: Path) -> bool:
    return _EDGE_TPU_OP in read_bytes(model)


def compiled_twin(model: Path) -> Path:
    """Where `edgetpu_compiler` puts its version of a model."""
    return model.with_name(f"{model.stem}_edgetpu.tflite")


def open_model(model: Path, device: str, threads: int) -> Any:
    """An interpreter with its tensors allocated. Only `auto` falls back, and it says so."""
    compiled = _compiled(model)
    if device == "cpu":
        if compiled == model:
            raise InputError(f"{model}: compiled for the Edge TPU, so it cannot run on a CPU")
        return _open_on_cpu(model, threads)
    key = compiled, _address(device)
    problem = _probed.pop(key) if key in _probed else _probe(*key)
    if problem is None:
        try:
            return _open_on_edge_tpu(*key)
        except _EdgeTpuError as error:
            problem = str(error)
    if compiled == model:
        raise InputError(f"{model}: compiled for the Edge TPU, but {problem}")
    if device != "auto":
        raise InputError(f"{model}: cannot run on {device}: {problem}")
    logger.warning("%s runs on the CPU: %s", model.name, problem)
    return _open_on_cpu(model, threads)


def probe_models(models: Iterable[Path], device: str) -> None:
    """Call it before opening several: once one is open, no child process can try the others."""
    for model in dict.fromkeys(models) if device != "cpu" else ():
        with suppress(InputError):  # opening it will say so
            key = _compiled(model), _address(device)
            _probed[key] = _probe(*key)


def tensor_details(model: Path) -> tuple[list[Any], list[Any]]:
    """Its inputs and outputs, read without a device."""
    try:
        interpreter = _interpreter_module().Interpreter(str(model))
    except (ValueError, RuntimeError) as error:
        raise InputError(f"{model}: not a model that runs here ({_first_line(error)})") from error
    return interpreter.get_input_details(), interpreter.get_output_details()


def _compiled(model: Path) -> Path:
    return model if is_compiled(model) else compiled_twin(model)


def _address(device: str) -> str:
    """libedgetpu's name for a device: empty for any, else as ":0", "usb" or "pci:1"."""
    address = device.partition(":")[2]
    return f":{address}" if address.isdecimal() else address


def _interpreter_module() -> Any:
    """A board's own tflite-runtime matches its libedgetpu, so it comes first."""
    try:
        return importlib.import_module("tflite_runtime.interpreter")
    except ImportError:
        return importlib.import_module("ai_edge_litert.interpreter")


def _open_on_cpu(model: Path, threads: int) -> Any:
    try:
        interpreter = _interpreter_module().Interpreter(str(model), num_threads=threads)
        interpreter.allocate_tensors()
    except (ValueError, RuntimeError) as error:
        raise InputError(f"{model}: not a model that runs here ({_first_line(error)})") from error
    return interpreter


def _open_on_edge_tpu(model: Path, address: str) -> Any:
    try:
        interpreter = _edge_tpu_interpreter(model, address)
        interpreter.allocate_tensors()
        interpreter.invoke()
    except OSError as error:
        raise _EdgeTpuError(f"{_EDGE_TPU_LIBRARY} is not installed") from error
    except (ValueError, RuntimeError) as error:
        if "Failed to load delegate" in str(error):
            raise _EdgeTpuError("no Edge TPU was found, or another process holds it") from error
        cause = _first_line(error)
        raise _EdgeTpuError(f"the Edge TPU runtime refused the model ({cause})") from error
    _holders.add(interpreter)
    return interpreter


def _edge_tpu_interpreter(model: Path, address: str) -> Any:
    try:
        from pycoral.utils.edgetpu import make_interpreter
    except ImportError:
        module = _interpreter_module()
        delegate = module.load_delegate(_EDGE_TPU_LIBRARY, {"device": address} if address else {})
        return module.Interpreter(str(model), experimental_delegates=[delegate])
    return make_interpreter(str(model), device=address or None)


def _probe(model: Path, address: str) -> str | None:
    """Tries the model in a child process, since a mismatched libedgetpu kills its caller."""
    if not (model.exists() and is_compiled(model)):
        return f"there is no compiled {model.name}; `mlsf export` makes it"
    if _holders:
        gc.collect()  # it may be one that nobody uses any more
        if _holders:
            return None
    command = [sys.executable, "-m", __name__, str(model), address]
    try:
        child = subprocess.run(command, capture_output=True, text=True, timeout=_PROBE_SECONDS)
    except subprocess.TimeoutExpired:
        return f"the Edge TPU did not answer within {_PROBE_SECONDS} s"
    if child.returncode < 0:
        return (
            f"the Edge TPU runtime crashed ({signal.Signals(-child.returncode).name}); "
            "libedgetpu must be built for the TensorFlow version of the TFLite runtime"
        )
    if child.returncode:
        return child.stdout.strip() or child.stderr.strip().rpartition("\n")[2]
    return None


def _first_line(error: Exception) -> str:
    return str(error).strip().partition("\n")[0]


if __name__ == "__main__":
    try:
        _open_on_edge_tpu(Path(sys.argv[1]), sys.argv[2])
    except _EdgeTpuError as failure:
        print(failure)
        sys.exit(1)
