"""A 3D object from a camera box alone."""

from cmath import polar, rect
from math import cos, pi, sin

from calibration.camera import Camera
from mlsf_core.types import Box, Detection, Object3D, Sensor, Vector3
from mlsf_perception.fusion.builds import BUILDS
from mlsf_perception.fusion.ranging import Range
from mlsf_perception.fusion.views import cut_edges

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
