"""What the blocks of a camera's survey show of the road."""

import cv2
import numpy as np

from calibration.camera import Camera
from mlsf_core.geometry import box_area, box_intersection
from mlsf_core.types import Array, Box
from mlsf_perception.detection.survey import GRID

LOST_VIEW, LOST_LANE = 0.6, 0.75
"""A camera that has lost this share of its view, or of the lane ahead, is of no use."""

# Road users from 6 m to the horizon are seen about this far below it, give or take, rad.
_ROAD_USERS, _ROAD_USERS_SPREAD = np.radians(-2.0), np.radians(5.0)
_LEAST_IMPORTANCE = 0.02
# The lane in which a collision is still to be warned of: ahead, left and above the road, m.
_LANE = np.stack(np.meshgrid((12.0, 20.0, 40.0), (-1.0, 0.0, 1.0), (0.3, 1.4)), -1).reshape(-1, 3)


class Blocks:
    """Masks have the survey's shape."""

    def __init__(self, camera: Camera, lidar_height: float) -> None:
        row, column = np.indices(GRID).reshape(2, -1)
        size = np.array([camera.width / GRID[1], camera.height / GRID[0]])
        self._boxes = np.column_stack([column, row, column + 1, row + 1]) * np.tile(size, 2)
        top, bottom = (
            _elevation(camera, np.column_stack([column + 0.5, row + edge]) * size)
            for edge in (0, 1)
        )
        self.horizon = (top >= 0) & (bottom < 0)
        off_centre = ((top + bottom) / 2 - _ROAD_USERS) / _ROAD_USERS_SPREAD
        self._importance = np.exp(-(off_centre**2) / 2) + _LEAST_IMPORTANCE
        self._whole = self._importance.sum()
        pixels, depths = camera.project(_LANE - (0, 0, lidar_height))
        self._lane = (pixels[camera.sees(pixels, depths)] // size).astype(int) @ (1, GRID[1])

    def share_of_view(self, mask: Array) -> float:
        """Each block counts by how likely it is to show a road user."""
        return float(self._importance[mask].sum() / self._whole)

    def share_of_lane(self, mask: Array) -> float:
        """Zero for a camera that looks elsewhere."""
        return np.count_nonzero(mask.take(self._lane)) / max(self._lane.size, 1)

    def share_of_boxes(self, mask: Array, boxes: Array) -> Array:
        inside = box_intersection(boxes, self._boxes[mask.ravel()]).sum(axis=1)
        return np.asarray(inside / np.maximum(box_area(boxes), 1e-9))

    def touched_by(self, boxes: Array) -> Array:
        return np.asarray((box_intersection(boxes, self._boxes) > 0).any(axis=0).reshape(GRID))

    def rectangles(self, mask: Array) -> tuple[Box, ...]:
        """The mask in pixels: each row's runs of blocks, joined with equal runs above."""
        boxes = self._boxes.reshape(*GRID, 4).tolist()
        found: dict[tuple[int, int, int], Box] = {}
        for row, line in enumerate(mask):
            ends = np.flatnonzero(np.diff(line, prepend=False, append=False)).tolist()
            for start, stop in zip(ends[::2], ends[1::2], strict=True):
                left, top = found.pop((row - 1, start, stop), boxes[row][start])[:2]
                right, bottom = boxes[row][stop - 1][2:]
                found[row, start, stop] = (left, top, right, bottom)
        return tuple(found.values())


def patches(mask: Array) -> list[Array]:
    """Its connected parts."""
    count, labels = cv2.connectedComponents(mask.astype(np.uint8), connectivity=4)
    return [labels == label for label in range(1, count)]


def _elevation(camera: Camera, pixels: Array) -> Array:
    x, y, z = camera.rays(pixels).T
    return np.asarray(np.arctan2(z, np.hypot(x, y)).reshape(GRID))
