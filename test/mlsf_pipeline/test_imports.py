"""Each of these libraries costs a process tens of MB, of the board's one GB."""

import subprocess
import sys

HEAVY = ("cv2", "scipy", "sklearn", "filterpy", "numba", "ai_edge_litert", "tflite_runtime")
LIGHT = """
import importlib, pkgutil
import calibration.discovery.discover, calibration.rig_file, eba_node, mlsf_core
import mlsf_pipeline.stages.eba
from mlsf_pipeline.config import read_config
for package in (eba_node, mlsf_core):
    for module in pkgutil.walk_packages(package.__path__, f"{package.__name__}."):
        importlib.import_module(module.name)
calibration.rig_file.read_rig("kitti").mount
read_config("coral")
"""
RUNNING = """
from mlsf_pipeline import Pipeline, open_recording
recording = open_recording("demo")
frame = next(iter(recording))
for topology in ("ocsf", "odsf"):
    assert Pipeline(recording.rig, topology=topology).step(frame).tracks.items
"""


def imported_by(program):
    """Of the heavy libraries, those that anything asks for but Numba, which probes for SciPy."""
    watch = f"""
import builtins
load = builtins.__import__
def watched(name, scope=None, *rest, **named):
    importer, library = (scope or {{}}).get("__name__", ""), name.partition(".")[0]
    if library in {HEAVY} and importer.partition(".")[0] not in {HEAVY} and importer:
        print(library)
    return load(name, scope, *rest, **named)
builtins.__import__ = watched
"""
    done = subprocess.run([sys.executable, "-c", watch + program], capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    return set(done.stdout.split())


def test_the_alert_its_settings_and_the_rig_need_no_heavy_library():
    listing = f"import sys; print(*sys.modules.keys() & {HEAVY})"
    assert imported_by(LIGHT + listing) == set()


def test_the_default_stages_run_without_scipy_or_the_standard_back_ends():
    found = imported_by(RUNNING)
    assert "cv2" in found
    assert found.isdisjoint({"scipy", "sklearn", "filterpy"})
