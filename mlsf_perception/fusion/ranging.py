"""How far away a camera box is, and the 3D object that it stands for without the LiDAR."""

from cmath import polar, rect
from dataclasses import dataclass
from math import cos, hypot, log, pi, sin

from calibration.camera import Camera
from mlsf_core.types import Box, Detection, Object3D, Sensor, Vector3
from mlsf_perception.fusion.sizes import BUILDS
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


# Most road users point along the road. One is turned across it when that explains the box's width
# better by this share of its length.
_ALONG_THE_ROAD = 0.15
# The centre's error from the unknown size and heading, as a share of the length.
_CENTRE_SPREAD = 0.1
# The error of the direction to a box's middle, rad.
_BEARING_ERROR = 0.005


def place(detection: Detection, distance: Range, camera: Camera) -> Object3D:
    """A box of the class's size whose near side is at `distance` and which fills the image box."""
    left, top, right, bottom = detection.box
    metres = distance.depth / camera.focal_length
    width, height = (right - left) * metres, (bottom - top) * metres
    build = BUILDS.get(detection.label)
    size = build.size if build else (width, width, height)
    along, across = (_fit(detection.box, size, yaw, distance.depth, camera) for yaw in (0, pi / 2))
    turned = across[1] + _ALONG_THE_ROAD * size[0] < along[1]
    sight, (x, y, eye) = (across if turned else along)[0], camera.position.tolist()
    roof, foot = (
        eye + distance.depth * camera.ray((left + right) / 2, v)[2] for v in (top, bottom)
    )
    z = roof - size[2] / 2 if cut_edges(detection.box, camera)[3] else foot + size[2] / 2
    return Object3D(
        position=(x + sight.real, y + sight.imag, z),
        size=size,
        yaw=pi / 2 if turned else 0.0,
        label=detection.label,
        score=detection.score,
        sensors=frozenset({Sensor.CAMERA}),
        box=detection.box,
        covariance=_covariance(sight, distance.spread, size[0]),
    )


def _fit(box: Box, size: Vector3, yaw: float, near: float, camera: Camera) -> tuple[complex, float]:
    """From the camera to the centre, and by how many metres the box's sides disagree about it."""
    # In the camera's axes: x to the right and y ahead.
    forward, leftward = (complex(*axis) for axis in camera.from_lidar[::2, :2].T.tolist())
    turned = (complex(size[0], side * size[1]) * rect(0.5, yaw) for side in (1, -1))
    corners = [sign * (c.real * forward + c.imag * leftward) for c in turned for sign in (1, -1)]
    depth = near - min(corner.imag for corner in corners)
    focal_length, _, centre = camera.intrinsics[0].tolist()
    left, right = ((edge - centre) / focal_length for edge in box[::2])
    by_left = max(left * (depth + corner.imag) - corner.real for corner in corners)
    by_right = min(right * (depth + corner.imag) - corner.real for corner in corners)
    left_cut, _, right_cut, _ = cut_edges(box, camera)
    offset = (by_left + by_right) / 2
    if left_cut != right_cut:
        offset = by_right if left_cut else by_left
    ray = camera.ray(centre + focal_length * offset / depth, (box[1] + box[3]) / 2)
    return depth * complex(*ray[:2]), 0.0 if left_cut or right_cut else abs(by_left - by_right)


def _covariance(sight: complex, spread: float, length: float) -> tuple[float, ...]:
    """Long along the line of sight and narrow across it."""
    distance, bearing = polar(sight)
    along, across = (
        (distance * error) ** 2 + (_CENTRE_SPREAD * length) ** 2
        for error in (spread, _BEARING_ERROR)
    )
    x, y = cos(bearing), sin(bearing)
    xx, xy, yy = (
        along * x * x + across * y * y,
        (along - across) * x * y,
        along * y * y + across * x * x,
    )
    return (xx, xy, 0.0, 0.0, xy, yy) + (0.0,) * 10
