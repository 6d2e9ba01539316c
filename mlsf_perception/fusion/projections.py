"""Projects 3D boxes into a camera's image, a whole frame's at once."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from calibration.camera import NEAR_PLANE, Camera
from mlsf_core.tables import as_tuples, box_table
from mlsf_core.types import Array, Box, Object3D
from mlsf_perception.kernels import kernel

# A box that ends this near the image's border, as a share of the image's height, is truncated.
_BORDER = 0.03


@dataclass(frozen=True, eq=False)
class Projections:
    boxes: Array
    """(N, 4) image boxes, clipped to the image. All zero for an object that is out of view."""
    near: Array
    """(N,) depths of each object's nearest corner, m."""
    far: Array
    """(N,) depths of each object's farthest corner, m."""

    @classmethod
    def of(cls, items: Sequence[Object3D], camera: Camera) -> "Projections":
        return cls.of_table(box_table(items), camera)

    @classmethod
    def of_table(cls, rows: Array, camera: Camera) -> "Projections":
        """Each row begins with a box's position, size and yaw."""
        return cls(*_project(rows, camera.projection, camera.width, camera.height, NEAR_PLANE))

    @cached_property
    def image_boxes(self) -> list[Box | None]:
        """`boxes` as tuples, with None for an object that is out of view."""
        return [box if box[2] > box[0] else None for box in as_tuples(self.boxes)]


def image_box(item: Object3D, camera: Camera) -> Box | None:
    """The projection of a single object, or None if it is out of view."""
    return Projections.of([item], camera).image_boxes[0]


def truncated_edges(box: Box, camera: Camera) -> tuple[bool, bool, bool, bool]:
    """Which of the left, top, right and bottom edges lie on the image's border."""
    left, top, right, bottom = box
    margin = _BORDER * camera.height
    return (
        left < margin,
        top < margin,
        right > camera.width - margin,
        bottom > camera.height - margin,
    )


@kernel
def _project(
    rows: Array, projection: Array, width: int, height: int, near_plane: float
) -> tuple[Array, Array, Array]:
    boxes, near, far = np.zeros((len(rows), 4)), np.empty(len(rows)), np.empty(len(rows))
    corners = np.empty((8, 3))
    for index in range(len(rows)):
        _place_corners(rows[index], projection, corners)
        near[index] = max(corners[:, 2].min(), near_plane)
        far[index] = max(corners[:, 2].max(), near_plane)
        left, top, right, bottom = _bounds(corners, near_plane)
        left, top, right, bottom = max(left, 0), max(top, 0), min(right, width), min(bottom, height)
        if left < right and top < bottom:
            boxes[index] = left, top, right, bottom
    return boxes, near, far


@kernel
def _place_corners(row: Array, projection: Array, corners: Array) -> None:
    """Fills in homogeneous pixels. Each bit of a corner's index is its side on one box axis."""
    cos, sin = np.cos(row[6]), np.sin(row[6])
    for corner in range(8):
        along, across = row[3] * ((corner & 1) - 0.5), row[4] * ((corner >> 1 & 1) - 0.5)
        x, y = row[0] + cos * along - sin * across, row[1] + sin * along + cos * across
        z = row[2] + row[5] * ((corner >> 2) - 0.5)
        for axis in range(3):
            weights = projection[axis]
            corners[corner, axis] = weights[0] * x + weights[1] * y + weights[2] * z + weights[3]


@kernel
def _bounds(corners: Array, near_plane: float) -> tuple[float, float, float, float]:
    """The rectangle around the corners, with the box's edges clipped at the near plane."""
    left, top, right, bottom = np.inf, np.inf, -np.inf, -np.inf
    for corner in range(8):
        u, v, depth = corners[corner, 0], corners[corner, 1], corners[corner, 2]
        if not depth > near_plane:
            continue
        for other in (corner, corner ^ 1, corner ^ 2, corner ^ 4):
            if other == corner:
                x, y = u / depth, v / depth
            elif corners[other, 2] <= near_plane:
                share = (depth - near_plane) / (depth - corners[other, 2])
                x = (u + share * (corners[other, 0] - u)) / near_plane
                y = (v + share * (corners[other, 1] - v)) / near_plane
            else:
                continue
            left, top, right, bottom = min(left, x), min(top, y), max(right, x), max(bottom, y)
    return left, top, right, bottom
