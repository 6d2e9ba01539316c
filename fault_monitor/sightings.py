"""One camera's boxes of one frame, matched with the tracks."""

from dataclasses import dataclass

import numpy as np

from calibration.camera import Camera
from fault_monitor.witness import Witness
from mlsf_core.geometry import as_boxes
from mlsf_core.types import Array, Detections
from mlsf_perception.overlaps import shares
from mlsf_perception.tracking.munkres import cheapest_pairs


@dataclass(frozen=True, eq=False)
class Sightings:
    camera: Camera
    seen: Detections
    track_of: dict[int, int]
    """For each box that has one, the index of its road user in the witness."""
    overlaps: Array
    """For each road user the IoU with its box, which is zero where the camera missed it."""

    @classmethod
    def of(cls, seen: Detections, camera: Camera, witness: Witness, min_iou: float) -> "Sightings":
        """The paper's Kuhn-Munkres matching, its equations (4) and (5)."""
        iou, _ = shares(as_boxes([item.box for item in seen.items]), witness.views(camera).boxes)
        iou[iou < min_iou] = 0
        rows, columns = cheapest_pairs(-iou.round(9))
        overlaps = np.zeros(len(witness.road_users))
        overlaps[columns] = iou[rows, columns]
        pairs = zip(rows.tolist(), columns.tolist(), strict=True)
        return cls(camera, seen, {row: track for row, track in pairs if overlaps[track]}, overlaps)
