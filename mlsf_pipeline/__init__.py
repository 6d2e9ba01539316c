"""The graph of stages, its executors, recordings and results.

recording = open_recording("my_bag")
pipeline = Pipeline(recording.rig)
for frame in recording:
    print(pipeline.step(frame).alert)
"""

from typing import TYPE_CHECKING, Any

from calibration.rig_file import read_rig
from mlsf_core.errors import InputError
from mlsf_core.topology import Topology
from mlsf_core.types import Detection, EgoMotion, Frame, Image, Level
from mlsf_pipeline.config import Config, read_config
from mlsf_pipeline.pipeline import Pipeline, Result

if TYPE_CHECKING:
    from mlsf_pipeline.recordings.sources import open_recording

__all__ = [
    "Config",
    "Detection",
    "EgoMotion",
    "Frame",
    "Image",
    "InputError",
    "Level",
    "Pipeline",
    "Result",
    "Topology",
    "open_recording",
    "read_config",
    "read_rig",
]


def __getattr__(name: str) -> Any:
    """Imports `open_recording` on first use, so that a vehicle does not load the readers."""
    if name != "open_recording":
        raise AttributeError(f"module 'mlsf_pipeline' has no attribute '{name}'")
    from mlsf_pipeline.recordings.sources import open_recording

    return open_recording
