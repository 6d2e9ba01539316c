"""No Edge TPU is used here: the stand-ins prove only our side of each call."""

import os
import shutil
import sys
from pathlib import Path

import pytest

from mlsf_core.errors import InputError
from mlsf_core.resources import resource
from mlsf_perception.detection.runtime import compiled_twin, open_model

FAKE_RUNTIME = """
import os, signal
def load_delegate(library, options):
    {on_load}
    return (library, options)
class Interpreter:
    def __init__(self, path, experimental_delegates=None, num_threads=None):
        self.path, self.delegates = path, experimental_delegates
    def allocate_tensors(self): pass
    def invoke(self): pass
"""
FAKE_PYCORAL = """
from tflite_runtime.interpreter import Interpreter
def make_interpreter(path, device): return Interpreter(path, [("pycoral", device)])
"""


@pytest.fixture
def model(tmp_path):
    """The shipped model, beside a twin that claims to be compiled."""
    path = tmp_path / "mine.tflite"
    shutil.copyfile(resource("models/mlsf.tflite"), path)
    compiled_twin(path).write_bytes(b"edgetpu-custom-op")
    return path


@pytest.fixture
def install(tmp_path, monkeypatch):
    """Puts a module where this process and the probing child both find it first."""
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setenv("PYTHONPATH", os.pathsep.join(sys.path))

    def write(name, source):
        path = tmp_path / f"{name.replace('.', '/')}.py"
        path.parent.mkdir(parents=True)
        (tmp_path / name.split(".")[0] / "__init__.py").touch()
        path.write_text(source)

    yield write
    for name in [name for name in sys.modules if name.startswith(("tflite_runtime", "pycoral"))]:
        del sys.modules[name]


@pytest.mark.parametrize(
    ("device", "options"),
    [("auto", {}), ("edgetpu:1", {"device": ":1"}), ("edgetpu:usb:0", {"device": "usb:0"})],
)
def test_the_compiled_twin_goes_to_the_delegate(model, install, device, options):
    install("tflite_runtime.interpreter", FAKE_RUNTIME.format(on_load="pass"))
    interpreter = open_model(model, device, 1)
    assert interpreter.path == str(compiled_twin(model))
    assert interpreter.delegates == [("libedgetpu.so.1", options)]


def test_pycoral_is_preferred(model, install):
    install("tflite_runtime.interpreter", FAKE_RUNTIME.format(on_load="pass"))
    install("pycoral.utils.edgetpu", FAKE_PYCORAL)
    assert open_model(model, "edgetpu:pci", 1).delegates == [("pycoral", "pci")]


@pytest.mark.parametrize(
    ("on_load", "explanation"),
    [
        ("raise OSError('cannot open shared object file')", "libedgetpu.so.1 is not installed"),
        ("raise ValueError('Failed to load delegate from x')", "no Edge TPU was found"),
        ("os.kill(os.getpid(), signal.SIGSEGV)", r"the Edge TPU runtime crashed \(SIGSEGV\)"),
    ],
)
def test_a_failing_edge_tpu_is_explained(model, install, on_load, explanation):
    install("tflite_runtime.interpreter", FAKE_RUNTIME.format(on_load=on_load))
    with pytest.raises(InputError, match=f"mine.tflite: cannot run on edgetpu: {explanation}"):
        open_model(model, "edgetpu", 1)


def test_auto_announces_its_fall_back_to_the_cpu(model, caplog):
    compiled_twin(model).unlink()
    assert len(open_model(model, "auto", 1).get_input_details()) == 2
    assert "mine.tflite runs on the CPU: there is no compiled mine_edgetpu.tflite" in caplog.text


@pytest.mark.skipif(Path("/dev/apex_0").exists(), reason="an Edge TPU is present")
@pytest.mark.parametrize("device", ["cpu", "auto"])
def test_a_really_compiled_model_without_a_tpu_is_explained(data, device):
    with pytest.raises(InputError, match=r"edgetpu\.tflite: compiled for the Edge TPU, (so|but) "):
        open_model(data / "samples/compiled_for_edgetpu.tflite", device, 1)
