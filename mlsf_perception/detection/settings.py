"""The detector's settings, apart from it so that reading them loads no runtime."""

from pathlib import Path

from pydantic import Field

from mlsf_core.resources import file_or_shipped
from mlsf_core.settings import Settings
from mlsf_perception.detection.runtime import DEVICE_PATTERN


class DetectorSettings(Settings):
    """The neural network that finds road users in images."""

    tunable = frozenset({"min_score", "max_overlap"})

    model: str = "mlsf"
    """A .tflite, .onnx or Darknet .weights file, or the name of a shipped one."""
    extra_model: str = "light"
    """The model of cameras that look the same way as another. Empty for the main one's."""
    further_sectors: int = Field(0, ge=0)
    """How many sectors besides the main one are looked at in a frame; they take turns. With 0, a
    replay looks at all, and the live graph at as many as fit into `time_budget`."""
    time_budget: float = Field(0.08, gt=0)
    """The time that the live graph may spend on one frame's images before sectors take turns, s."""
    labels: str = ""
    """A foreign model's label file, one class a line. Empty for COCO's classes."""
    device: str = Field("cpu", pattern=DEVICE_PATTERN)
    """`cpu`, `edgetpu`, one of several as `edgetpu:1` or `edgetpu:usb:0`, or `auto`."""
    threads: int = Field(0, ge=0)
    """Of each model's inference on the CPU. With 0, the live graph shares out the cores, and all
    else takes one."""
    min_score: float = Field(0.3, gt=0, lt=1)
    """Boxes that score less are dropped."""
    max_overlap: float = Field(0.55, gt=0, lt=1)
    """Of two boxes of one class with a higher IoU, the weaker is dropped."""

    @property
    def model_path(self) -> Path:
        return file_or_shipped(self.model, "models", ".tflite")

    @property
    def extra_model_path(self) -> Path:
        return file_or_shipped(self.extra_model or self.model, "models", ".tflite")
