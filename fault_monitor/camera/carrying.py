"""Carries boxes from one camera's view into another's, by their depth."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from calibration.camera import NEAR_PLANE, Camera
from fault_monitor.camera.sightings import Sightings, Witness
from mlsf_core.types import Array, Detection
from mlsf_perception.fusion.ranging import measured_range, monocular_range
from mlsf_perception.fusion.sizes import BUILDS
from mlsf_perception.fusion.views import cut_edges

# Under this angle between two lines of sight, a pixel's error outweighs the parallax, rad.
_LEAST_PARALLAX = 0.01
# Triangulation that differs from a box's own range by more than this factor has paired two objects.
_PLAUSIBLE = 1.6
# Bodies are rounded, so an outline lies these shares of the way from the near side to the far one.
_NEAR_EDGE, _FAR_EDGE = 0.12, 0.7


@dataclass(frozen=True, eq=False)
class Placed:
    """A camera's box at a depth."""

    camera: Camera
    detection: Detection
    near: float
    thickness: float
    """From the object's near side to its far one, along the optical axis."""
    measured: bool
    """By the LiDAR, directly or through a track."""

    @cached_property
    def outline(self) -> Array:
        """The middles of the left, top, right and bottom edges, in the LiDAR's frame.

        Of an object off to one side, the edge towards the image's centre is its far corner.
        """
        left, top, right, bottom = self.detection.box
        x, y, centre = (left + right) / 2, (top + bottom) / 2, self.camera.intrinsics[0, 2]
        rays = self.camera.rays(np.array([[left, y], [x, top], [right, y], [x, bottom]]))
        far = [left > centre, False, right < centre, False]
        depths = self.near + self.thickness * np.where(far, _FAR_EDGE, _NEAR_EDGE)
        return np.asarray(self.camera.position + depths[:, None] * rays)

    @property
    def cut(self) -> Array:
        """Which edges are its image's and not the object's."""
        return np.array(cut_edges(self.detection.box, self.camera))

    def depth_from(self, camera: Camera) -> float:
        """Of its near side."""
        foot = self.outline[3:]
        return float(camera.project(foot)[1][0] - _NEAR_EDGE * self.thickness)


def carry(placed: Sequence[Placed], camera: Camera) -> Array:
    """(N, 4) boxes in `camera`, not cut to its image. All zero for one that lies behind it."""
    pixels, depths = camera.project(np.array([each.outline for each in placed]).reshape(-1, 3))
    boxes = pixels.reshape(-1, 4, 2)[:, range(4), (0, 1, 0, 1)]
    boxes[(depths.reshape(-1, 4) <= NEAR_PLANE).any(axis=1)] = 0
    for row, each in enumerate(placed):
        if each.camera is camera:
            boxes[row] = each.detection.box
    return boxes


def place(sightings: Sightings, witness: Witness, lidar_height: float) -> list[Placed]:
    """At the depth of the scan, else of a LiDAR track, else of the box's own size and foot."""
    camera, views, placed = sightings.camera, witness.views(sightings.camera), []
    for row, item in enumerate(sightings.seen.items):
        track = sightings.track_of.get(row)
        guess = monocular_range(item, camera, lidar_height)
        known, thickness = measured_range(item.depth, guess), _usual_thickness(item.label, camera)
        solid = track is not None and witness.solid[track]
        if solid and (tracked := measured_range(float(views.near[track]), guess)):
            known, thickness = known or tracked, float(views.far[track] - views.near[track])
        placed.append(Placed(camera, item, (known or guess).depth, thickness, known is not None))
    return placed


def at_one_depth(group: Sequence[Placed]) -> list[Placed]:
    """Boxes of one object. Those without a measured depth take another's, or are triangulated."""
    measured = next((each for each in group if each.measured), None)
    point = measured.outline[3] if measured else _triangulate(group)
    if point is None:
        return list(group)

    def moved(each: Placed) -> Placed:
        near = float(each.camera.project(point[None])[1][0] - _NEAR_EDGE * each.thickness)
        return replace(each, near=near) if 1 / _PLAUSIBLE < near / each.near < _PLAUSIBLE else each

    return [each if each.measured else moved(each) for each in group]


def _triangulate(group: Sequence[Placed]) -> Array | None:
    """The point nearest to all lines of sight to the boxes' feet."""
    whole = [each for each in group if not each.cut[::2].any()]
    if len(whole) < 2:
        return None
    origins = np.array([each.camera.position for each in whole])
    sights = np.array([each.outline[3] for each in whole]) - origins
    sights /= np.linalg.norm(sights, axis=1, keepdims=True)
    if np.linalg.norm(np.cross(sights, sights[0]), axis=1).max() < _LEAST_PARALLAX:
        return None
    across = np.eye(3) - sights[:, :, None] * sights[:, None]
    return np.asarray(np.linalg.solve(across.sum(axis=0), np.einsum("nij,nj->i", across, origins)))


def _usual_thickness(label: str, camera: Camera) -> float:
    """Of a road user that points along the road."""
    size = BUILDS[label].size[:2] if label in BUILDS else (0.0, 0.0)
    return float(np.abs(camera.from_lidar[2, :2]) @ size)
