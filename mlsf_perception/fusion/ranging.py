"""Estimates how far away a camera box is, and places a 3D object there without the LiDAR's help."""

from cmath import polar, rect
from dataclasses import dataclass
from math import cos, hypot, log, pi, sin

from calibration.camera import Camera
from mlsf_core.types import Box, Detection, Object3D, Sensor, Vector3
from mlsf_perception.fusion.projections import truncated_edges
from mlsf_perception.fusion.sizes import CLASS_SIZES

# The standard deviations of the errors.
_EDGE_STD = 0.003  # a detected box's edge, rad
_BEARING_STD = 0.005  # the direction to a box's middle, rad
_ROAD_TILT_STD = 0.015  # the road's slope against the vehicle, from grade and pitch, rad
_ROAD_HEIGHT_STD = 0.12  # the ground's height under an object, from kerbs and camber, m
_LIDAR_DEPTH_STD = 0.5  # points lie on the body, which is set back from its bounding box, m
_WIDTH_RANGE_STD = 0.3  # a range from the apparent width at an unknown heading, as a share of it
_CENTRE_STD = 0.1  # the centre, given an unknown size and heading, as a share of the length

# Points that are this many standard deviations from the monocular range lie on something else.
_LIDAR_GATE = 3.0
# The range of a box that no cue puts nearer, such as one above the horizon, m.
_MAX_RANGE = 150.0
# Most road users point along the road. One is placed across it only if that fits the box's width
# better by this share of its length.
_CROSSWISE_MARGIN = 0.15


@dataclass(frozen=True)
class Range:
    depth: float
    """The distance to the object's near side, along the optical axis, m."""
    relative_std: float
    """The depth's standard deviation, as a share of the depth."""


def best_range(detection: Detection, camera: Camera, lidar_height: float) -> Range:
    """The range from the LiDAR's points in the box, or else from the box alone."""
    monocular = monocular_range(detection, camera, lidar_height)
    return gated_range(detection.depth, monocular) or monocular


def lidar_range(depth: float) -> Range:
    return Range(depth, _LIDAR_DEPTH_STD / depth)


def gated_range(depth: float | None, monocular: Range) -> Range | None:
    """The LiDAR's `depth`, unless it must belong to an occluder or to the background."""
    if depth is None or not depth > 0:
        return None
    is_outlier = abs(log(depth / monocular.depth)) > _LIDAR_GATE * monocular.relative_std
    return None if is_outlier else lidar_range(depth)


def monocular_range(detection: Detection, camera: Camera, lidar_height: float) -> Range:
    """The range from two cues: where the box meets the road, and the usual height of its class.

    Both are linear in the inverse depth, so that is averaged, with inverse-variance weights.
    """
    left, top, right, bottom = detection.box
    _, top_truncated, _, bottom_truncated = truncated_edges(detection.box, camera)
    above_road = float(camera.position[2]) + lidar_height
    by_road = -camera.ray((left + right) / 2, bottom)[2] / above_road
    if bottom_truncated:
        return _truncated_range(max(by_road, 1 / _MAX_RANGE), detection, camera)
    weight = (above_road / hypot(_ROAD_TILT_STD, _EDGE_STD, _ROAD_HEIGHT_STD * by_road)) ** 2
    total = weight * by_road
    size = CLASS_SIZES.get(detection.label)
    if size and not top_truncated:
        angle, height = (bottom - top) / camera.focal_length, size.usual[2]
        height_weight = (height / hypot(angle * size.height_std, _EDGE_STD, _EDGE_STD)) ** 2
        weight, total = weight + height_weight, total + height_weight * angle / height
    inverse = max(total / weight, 1 / _MAX_RANGE)
    return Range(1 / inverse, weight**-0.5 / inverse)


def _truncated_range(min_inverse: float, detection: Detection, camera: Camera) -> Range:
    """The range of an object whose foot is below the image.

    It is nearer than the nearest road in view, whose inverse depth is `min_inverse`. If it stands
    straight before the camera, it shows only one face, whose width gives the range.
    """
    left, _, right, _ = detection.box
    inverse = min_inverse * (1 + _WIDTH_RANGE_STD)
    size = CLASS_SIZES.get(detection.label)
    if size and left < camera.intrinsics[0, 2] < right:
        # A road user points along the road, so a camera that looks sideways sees its length.
        face = size.usual[int(abs(camera.from_lidar[0, :2]).argmax())]
        inverse = max(min_inverse, (right - left) / camera.intrinsics[0, 0] / face)
    return Range(1 / float(inverse), _WIDTH_RANGE_STD)


def place(detection: Detection, distance: Range, camera: Camera) -> Object3D:
    """A box of the class's size whose near side is at `distance` and which fills the image box."""
    left, top, right, bottom = detection.box
    metres_per_pixel = distance.depth / camera.focal_length
    width, height = (right - left) * metres_per_pixel, (bottom - top) * metres_per_pixel
    known = CLASS_SIZES.get(detection.label)
    size = known.usual if known else (width, width, height)
    (along, along_error), (across, across_error) = (
        _fit_centre(detection.box, size, yaw, distance.depth, camera) for yaw in (0, pi / 2)
    )
    is_crosswise = across_error + _CROSSWISE_MARGIN * size[0] < along_error
    offset, (x, y, camera_z) = across if is_crosswise else along, camera.position.tolist()
    roof, foot = (
        camera_z + distance.depth * camera.ray((left + right) / 2, v)[2] for v in (top, bottom)
    )
    z = roof - size[2] / 2 if truncated_edges(detection.box, camera)[3] else foot + size[2] / 2
    return Object3D(
        position=(x + offset.real, y + offset.imag, z),
        size=size,
        yaw=pi / 2 if is_crosswise else 0.0,
        label=detection.label,
        score=detection.score,
        sensors=frozenset({Sensor.CAMERA}),
        box=detection.box,
        covariance=_covariance(offset, distance.relative_std, size[0]),
    )


def _fit_centre(
    box: Box, size: Vector3, yaw: float, near: float, camera: Camera
) -> tuple[complex, float]:
    """Finds the centre at which a footprint touches the left and right edges of the image box.

    Returns its offset from the camera, as x + iy, and by how far the two edges disagree, m.
    """
    # The corners are in the camera's axes: x to the right and y ahead.
    forward, leftward = (complex(*axis) for axis in camera.from_lidar[::2, :2].T.tolist())
    turned = (complex(size[0], side * size[1]) * rect(0.5, yaw) for side in (1, -1))
    corners = [sign * (c.real * forward + c.imag * leftward) for c in turned for sign in (1, -1)]
    depth = near - min(corner.imag for corner in corners)
    focal_length, _, centre = camera.intrinsics[0].tolist()
    left, right = ((edge - centre) / focal_length for edge in box[::2])
    by_left = max(left * (depth + corner.imag) - corner.real for corner in corners)
    by_right = min(right * (depth + corner.imag) - corner.real for corner in corners)
    left_truncated, _, right_truncated, _ = truncated_edges(box, camera)
    sideways = (by_left + by_right) / 2
    if left_truncated != right_truncated:
        sideways = by_right if left_truncated else by_left
    ray = camera.ray(centre + focal_length * sideways / depth, (box[1] + box[3]) / 2)
    error = 0.0 if left_truncated or right_truncated else abs(by_left - by_right)
    return depth * complex(*ray[:2]), error


def _covariance(offset: complex, relative_std: float, length: float) -> tuple[float, ...]:
    """An `Object3D.covariance` that is long along the line of sight and narrow across it."""
    distance, bearing = polar(offset)
    along, across = (
        (distance * std) ** 2 + (_CENTRE_STD * length) ** 2 for std in (relative_std, _BEARING_STD)
    )
    x, y = cos(bearing), sin(bearing)
    xx, xy, yy = (
        along * x * x + across * y * y,
        (along - across) * x * y,
        along * y * y + across * x * x,
    )
    return (xx, xy, 0.0, 0.0, xy, yy) + (0.0,) * 10
