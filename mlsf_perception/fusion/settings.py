"""The settings of fusion, which both topologies share."""

from typing import Literal

from pydantic import Field

from mlsf_core.settings import Settings


class FusionSettings(Settings):
    """Fusion of camera boxes with LiDAR objects."""

    tunable = frozenset({"min_iou", "min_score_to_name", "min_score_alone", "keep_single_sensor"})

    association: Literal["overlap_and_range", "overlap"] = "overlap_and_range"
    """Whether a match must also suit the box's range and class, or only overlap it in the image."""
    min_iou: float = Field(0.1, gt=0, le=1)
    """Least intersection over union of a camera box and the projection of its LiDAR object."""
    weigh_scores: bool = True
    """Raises or lowers a camera box's score by what the LiDAR finds in its place."""
    min_score_to_name: float = Field(0.6, ge=0, lt=1)
    """With `weigh_scores`, the least adjusted score at which a box classifies its LiDAR object."""
    min_score_alone: float = Field(0.5, ge=0, lt=1)
    """With `weigh_scores`, the score that a box needs where the LiDAR has points but no object."""
    keep_single_sensor: bool = True
    """Keeps objects that only one sensor sees. They are always kept while the other is out."""
    merge_pieces: bool = True
    """Joins the LiDAR objects that are parts of one detected road user."""
    complete_boxes: bool = True
    """Grows a classified box to its class's size, on the sides that the LiDAR cannot see."""
    image_box: Literal["camera", "lidar"] = "camera"
    """Which sensor gives the image box of an object that both see."""
    label_memory: float = Field(1.0, ge=0)
    """ODSF: how long a LiDAR track in the camera's view keeps its class without a camera box, s."""
