"""The graph of stages, its executors, recordings and results.

recording = open_recording("my_bag")
pipeline = Pipeline(recording.rig)
for frame in recording:
    print(pipeline.step(frame).alert)
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from calibration.rig_file import read_rig
    from mlsf_core.errors import InputError
    from mlsf_core.topology import Topology
    from mlsf_core.types import Detection, EgoMotion, Frame, Image, Level
    from mlsf_pipeline.config import Config, read_config
    from mlsf_pipeline.pipeline import Pipeline, Result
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

_HOMES = (
    "mlsf_core.types",
    "calibration.rig_file",
    "mlsf_pipeline.pipeline",
    "mlsf_pipeline.recordings.sources",
)


def __getattr__(name: str) -> Any:
    """Imports on first use, so that a vehicle does not hold the readers of recordings."""
    if name not in __all__:
        raise AttributeError(f"module 'mlsf_pipeline' has no attribute '{name}'")
    return next(vars(home)[name] for home in map(import_module, _HOMES) if name in vars(home))
