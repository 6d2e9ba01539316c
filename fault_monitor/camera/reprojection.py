"""Gives each camera's boxes a depth, and reprojects them into another camera's image."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from calibration.camera import NEAR_PLANE, Camera
from fault_monitor.camera.track_matches import PredictedTracks, TrackMatches
from mlsf_core.types import Array, Detection
from mlsf_perception.fusion.projections import truncated_edges
from mlsf_perception.fusion.ranging import gated_range, monocular_range
from mlsf_perception.fusion.sizes import CLASS_SIZES

# Under this angle between two lines of sight, a pixel's error outweighs the parallax, rad.
_MIN_PARALLAX = 0.01
# A common depth that differs from a box's own by more than this factor belongs to another object.
_MAX_DEPTH_RATIO = 1.6
# Bodies are rounded, so an edge in the image does not lie at a corner of the 3D box. The near and
# the far edge lie at these shares of the way from the near side to the far side.
_NEAR_EDGE, _FAR_EDGE = 0.12, 0.7


@dataclass(frozen=True, eq=False)
class DepthBox:
    """One camera's box, with its object's extent along the optical axis."""

    camera: Camera
    detection: Detection
    near: float
    """The depth of the object's near side, m."""
    thickness: float
    """The distance from its near side to its far side, m."""
    is_measured: bool
    """Whether the depth comes from the LiDAR, directly or through a track."""

    @cached_property
    def outline(self) -> Array:
        """The middles of the left, top, right and bottom edges, in the LiDAR's frame.

        For an object off to one side, the edge towards the image's centre is its far corner.
        """
        left, top, right, bottom = self.detection.box
        x, y, centre = (left + right) / 2, (top + bottom) / 2, self.camera.intrinsics[0, 2]
        rays = self.camera.rays(np.array([[left, y], [x, top], [right, y], [x, bottom]]))
        is_far = [left > centre, False, right < centre, False]
        depths = self.near + self.thickness * np.where(is_far, _FAR_EDGE, _NEAR_EDGE)
        return np.asarray(self.camera.position + depths[:, None] * rays)

    @property
    def foot(self) -> Array:
        """The middle of the bottom edge, in the LiDAR's frame."""
        return np.asarray(self.outline[3])

    @property
    def truncated(self) -> Array:
        """Which of the four edges lie on the image's border."""
        return np.array(truncated_edges(self.detection.box, self.camera))

    def near_side(self, foot: Array, camera: Camera) -> float:
        """The depth in `camera` that the object's near side has if its foot is at `foot`."""
        return float(camera.project(foot[None])[1][0] - _NEAR_EDGE * self.thickness)


def with_depths(
    matches: TrackMatches, predicted: PredictedTracks, lidar_height: float
) -> list[DepthBox]:
    """Each box takes its depth from the scan, else from its LiDAR track, else from the image."""
    camera, projections, boxes = matches.camera, predicted.projections(matches.camera), []
    for row, item in enumerate(matches.detections.items):
        monocular = monocular_range(item, camera, lidar_height)
        measured, thickness = gated_range(item.depth, monocular), _usual_thickness(item, camera)
        track = matches.track_of.get(row)
        if track is not None and predicted.seen_by_lidar[track]:
            near, far = float(projections.near[track]), float(projections.far[track])
            if tracked := gated_range(near, monocular):
                measured, thickness = measured or tracked, far - near
        depth = (measured or monocular).depth
        boxes.append(DepthBox(camera, item, depth, thickness, measured is not None))
    return boxes


def reproject(boxes: Sequence[DepthBox], camera: Camera) -> Array:
    """(N, 4) boxes in `camera`, not clipped to its image. All zero for one that lies behind it."""
    pixels, depths = camera.project(np.array([each.outline for each in boxes]).reshape(-1, 3))
    projected = pixels.reshape(-1, 4, 2)[:, range(4), (0, 1, 0, 1)]
    projected[(depths.reshape(-1, 4) <= NEAR_PLANE).any(axis=1)] = 0
    for row, each in enumerate(boxes):
        if each.camera is camera:
            projected[row] = each.detection.box
    return projected


def at_common_depth(group: Sequence[DepthBox]) -> list[DepthBox]:
    """Moves the unmeasured boxes of one object to a measured box's place, or triangulates them."""
    measured = next((each for each in group if each.is_measured), None)
    foot = measured.foot if measured else _triangulate(group)
    if foot is None:
        return list(group)

    def moved(box: DepthBox) -> DepthBox:
        near = box.near_side(foot, box.camera)
        is_plausible = 1 / _MAX_DEPTH_RATIO < near / box.near < _MAX_DEPTH_RATIO
        return replace(box, near=near) if is_plausible else box

    return [each if each.is_measured else moved(each) for each in group]


def _triangulate(group: Sequence[DepthBox]) -> Array | None:
    """The least-squares intersection of the lines of sight to the boxes' feet."""
    whole = [each for each in group if not each.truncated[::2].any()]
    if len(whole) < 2:
        return None
    origins = np.array([each.camera.position for each in whole])
    rays = np.array([each.foot for each in whole]) - origins
    rays /= np.linalg.norm(rays, axis=1, keepdims=True)
    if np.linalg.norm(np.cross(rays, rays[0]), axis=1).max() < _MIN_PARALLAX:
        return None
    across = np.eye(3) - rays[:, :, None] * rays[:, None]
    return np.asarray(np.linalg.solve(across.sum(axis=0), np.einsum("nij,nj->i", across, origins)))


def _usual_thickness(detection: Detection, camera: Camera) -> float:
    """The extent along the optical axis of a road user that points along the road."""
    size = CLASS_SIZES.get(detection.label)
    return float(np.abs(camera.from_lidar[2, :2]) @ size.usual[:2]) if size else 0.0
