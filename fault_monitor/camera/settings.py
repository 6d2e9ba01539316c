"""The fault monitor's settings."""

from typing import Literal

from pydantic import Field

from mlsf_core.settings import Settings


class MonitorSettings(Settings):
    """Camera health, and the merging of all cameras' boxes."""

    tunable = frozenset(
        {"failing_frames", "recovery_frames", "track_iou", "merge_iou", "min_support"}
    )

    checks: bool = True
    """Judges each camera by its images and the LiDAR. Without, only a missing stream is a fault."""
    failing_frames: int = Field(3, ge=1)
    """Frames in a row with a severe fault, or without an image, until a camera is FAILED."""
    recovery_frames: int = Field(5, ge=0)
    """Most frames for which a camera keeps its status after its fault has gone."""
    confidence: Literal["bounded", "paper", "fixed"] = "bounded"
    """The update of K: bounded and recovering, the paper's equation (9), or none."""
    track_iou: float = Field(0.2, gt=0, lt=1)
    """Least IoU at which a camera's box matches a track."""
    merge_iou: float = Field(0.45, gt=0, lt=1)
    """Least IoU at which two cameras' boxes, carried into the main view, are one object."""
    min_support: float = Field(0.4, ge=0, le=1)
    """Least share of the weight of the cameras that can see an object which must detect it."""
    lead_weight: float = Field(3.0, gt=0)
    """How many others the camera with the full network and the depth map counts for."""
