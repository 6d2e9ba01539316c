"""Opens a TFLite model on the device that the user asked for."""

import importlib
import logging
import signal
import subprocess
import sys
from pathlib import Path
from typing import Any

from mlsf_core.errors import InputError
from mlsf_core.files import read_bytes

DEVICE_PATTERN = r"^(cpu|auto|edgetpu(:(\d+|(usb|pci)(:\d+)?))?)$"
_EDGE_TPU_OP = b"edgetpu-custom-op"
_EDGE_TPU_LIBRARY = "libedgetpu.so.1"
_PROBE_SECONDS = 60

logger = logging.getLogger(__name__)


def is_compiled(model: Path) -> bool:
    return _EDGE_TPU_OP in read_bytes(model)


def compiled_twin(model: Path) -> Path:
    """Where `edgetpu_compiler` puts its version of a model."""
    return model.with_name(f"{model.stem}_edgetpu.tflite")


def open_model(model: Path, device: str, threads: int) -> Any:
    """An interpreter with its tensors allocated. Only `auto` falls back, and it says so."""
    compiled = model if is_compiled(model) else compiled_twin(model)
    if device == "cpu":
        if compiled == model:
            raise InputError(f"{model}: compiled for the Edge TPU, so it cannot run on a CPU")
        return _open_on_cpu(model, threads)
    address = _address(device)
    if compiled.exists() and is_compiled(compiled):
        problem = _probe(compiled, address)
    else:
        problem = f"there is no compiled {compiled.name}; `mlsf export` makes it"
    if problem is None:
        return _open_on_edge_tpu(compiled, address)
    if compiled == model:
        raise InputError(f"{model}: compiled for the Edge TPU, but {problem}")
    if device != "auto":
        raise InputError(f"{model}: cannot run on {device}: {problem}")
    logger.warning("%s runs on the CPU: %s", model.name, problem)
    return _open_on_cpu(model, threads)


def tensor_details(model: Path) -> tuple[list[Any], list[Any]]:
    """Its inputs and outputs, read without a device."""
    try:
        interpreter = _interpreter_module().Interpreter(str(model))
    except (ValueError, RuntimeError) as error:
        raise InputError(f"{model}: not a model that runs here ({_first_line(error)})") from error
    return interpreter.get_input_details(), interpreter.get_output_details()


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
        from pycoral.utils.edgetpu import make_interpreter
    except ImportError:
        module = _interpreter_module()
        delegate = module.load_delegate(_EDGE_TPU_LIBRARY, {"device": address} if address else {})
        interpreter = module.Interpreter(str(model), experimental_delegates=[delegate])
    else:
        interpreter = make_interpreter(str(model), device=address or None)
    interpreter.allocate_tensors()
    return interpreter


def _probe(model: Path, address: str) -> str | None:
    """Tries the model in a child process, since a mismatched libedgetpu kills its caller."""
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


def _try_once(model: Path, address: str) -> str | None:
    try:
        _open_on_edge_tpu(model, address).invoke()
    except OSError:
        return f"{_EDGE_TPU_LIBRARY} is not installed"
    except (ValueError, RuntimeError) as error:
        if "Failed to load delegate" in str(error):
            return "no Edge TPU was found, or another process holds it"
        return f"the Edge TPU runtime refused the model ({_first_line(error)})"
    return None


def _first_line(error: Exception) -> str:
    return str(error).strip().partition("\n")[0]


if __name__ == "__main__":
    if failure := _try_once(Path(sys.argv[1]), sys.argv[2]):
        print(failure)
        sys.exit(1)
