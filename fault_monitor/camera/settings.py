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
    """Judges each camera by its images and the LiDAR. If off, only a missing image is a fault."""
    failing_frames: int = Field(3, ge=1)
    """A camera is FAILED after so many frames in a row with a severe fault or without an image."""
    recovery_frames: int = Field(5, ge=0)
    """The most frames for which a camera keeps its status after its fault has gone."""
    confidence: Literal["bounded", "paper", "fixed"] = "bounded"
    """How a camera's confidence K is updated: within bounds, by the paper's (9), or not at all."""
    track_iou: float = Field(0.2, gt=0, lt=1)
    """Least IoU at which a camera's box matches a track."""
    merge_iou: float = Field(0.45, gt=0, lt=1)
    """Least IoU at which two cameras' boxes, projected into the main view, are one object."""
    min_support: float = Field(0.4, ge=0, le=1)
    """An object is kept if this share of the cameras that can see it detect it, by weight."""
    lead_weight: float = Field(3.0, gt=0)
    """The weight of the camera that has the full network and the depth map. Others have 1."""
