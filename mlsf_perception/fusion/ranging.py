"""How far away a camera box is, and how well that is known."""

from dataclasses import dataclass
from math import hypot, log

from calibration.camera import Camera
from mlsf_core.types import Detection
from mlsf_perception.fusion.builds import BUILDS
from mlsf_perception.fusion.views import cut_edges

# Standard deviations. A detector's edge is off by about this angle, rad.
_EDGE_ERROR = 0.003
# The road ahead tilts against the vehicle, through its grade and the vehicle's pitch, rad.
_ROAD_TILT = 0.015
# Kerbs and camber lift the ground under an object, m.
_ROAD_STEP = 0.12
# The points in a box are on the body, which is set back from its bounding box, m.
_POINTS_ERROR = 0.5
# The apparent width depends on the heading, which is unknown, as a share of the depth.
_WIDTH_SPREAD = 0.3
# Points this many standard deviations from the box's own range are on something else.
_POINTS_GATE = 3.0
# A box that nothing puts nearer, such as one above the horizon, is taken to be this far, m.
_FARTHEST = 150.0


@dataclass(frozen=True)
class Range:
    depth: float
    """To the near side, along the optical axis."""
    spread: float
    """Its standard deviation, as a share of it."""


def best_range(detection: Detection, camera: Camera, lidar_height: float) -> Range:
    """From the LiDAR points in the box, or else from the box alone."""
    seen = monocular_range(detection, camera, lidar_height)
    return measured_range(detection.depth, seen) or seen


def measured_range(depth: float | None, seen: Range) -> Range | None:
    """The LiDAR's `depth`, unless it is that of what hides the object or of what is behind it."""
    if depth is None or not depth > 0 or abs(log(depth / seen.depth)) > _POINTS_GATE * seen.spread:
        return None
    return measured(depth)


def measured(depth: float) -> Range:
    return Range(depth, _POINTS_ERROR / depth)


def monocular_range(detection: Detection, camera: Camera, lidar_height: float) -> Range:
    """From where the box meets the road and from its class's height, each by its reliability.

    Both cues are linear in the inverse of the depth, so that is what is averaged.
    """
    left, top, right, bottom = detection.box
    _, top_cut, _, bottom_cut = cut_edges(detection.box, camera)
    build = BUILDS.get(detection.label)
    above_road = float(camera.position[2]) + lidar_height
    by_road = -camera.ray((left + right) / 2, bottom)[2] / above_road
    if bottom_cut:
        return _nearer_than(max(by_road, 1 / _FARTHEST), detection, camera)
    weight = (above_road / hypot(_ROAD_TILT, _EDGE_ERROR, _ROAD_STEP * by_road)) ** 2
    total = weight * by_road
    if build and not top_cut:
        angle = (bottom - top) / camera.focal_length
        share = (build.size[2] / hypot(angle * build.height_spread, _EDGE_ERROR, _EDGE_ERROR)) ** 2
        weight, total = weight + share, total + share * angle / build.size[2]
    inverse = max(total / weight, 1 / _FARTHEST)
    return Range(1 / inverse, weight**-0.5 / inverse)


def _nearer_than(least_inverse: float, detection: Detection, camera: Camera) -> Range:
    """An object whose foot is below the image stands before the nearest road in view."""
    left, _, right, _ = detection.box
    inverse = least_inverse * (1 + _WIDTH_SPREAD)
    build = BUILDS.get(detection.label)
    if build and left < camera.intrinsics[0, 2] < right:  # in the middle, so one face shows
        # A road user points along the road, so a camera that looks sideways sees its length.
        shown = build.size[int(abs(camera.from_lidar[0, :2]).argmax())]
        inverse = max(least_inverse, (right - left) / camera.intrinsics[0, 0] / shown)
    return Range(1 / float(inverse), _WIDTH_SPREAD)
