"""Decodes sensor messages. rclpy's and those read from a bag have the same fields.

OpenCV is imported by the encodings that need it, so that a node without images is spared it.
"""

from collections.abc import Mapping
from contextlib import suppress
from io import BytesIO
from typing import Any

import numpy as np
import pointcloud2

from mlsf_core import limits
from mlsf_core._no_returns import cleaned, has_unit_reflectance, without_no_returns
from mlsf_core.errors import InputError
from mlsf_core.types import SECOND, Array, EgoMotion, Scan, Stamp

_REFLECTANCE_FIELDS = ("intensity", "i", "reflectivity", "reflectance")
# A number as large as a scan's point, which NumPy moves faster than 16 plain bytes.
_POINT = np.dtype(np.complex128)
# No road vehicle rolls or pitches this fast, rad/s. One KITTI player puts speeds in those fields.
_FASTEST_TILT = 2.0


def stamp_of(message: Any) -> Stamp:
    return int(message.header.stamp.sec) * SECOND + int(message.header.stamp.nanosec)


def decode_scan(message: Any) -> Scan:
    """A PointCloud2 of any layout that has x, y and z. The scan may share the message's memory."""
    names = [field.name for field in message.fields]
    if message.width * message.height == 0:
        return np.empty((0, 4), dtype=np.float32)
    limits.POINTS.check(message.width * message.height)
    if not {"x", "y", "z"} <= set(names):
        raise InputError(f"a point cloud needs the fields x, y and z, and has {', '.join(names)}")
    try:
        cloud = pointcloud2.read_points(message).reshape(-1)
        field = next((name for name in _REFLECTANCE_FIELDS if name in names), None)
        places: Any = cloud.dtype.fields
        layout = [places[name] for name in ("x", "y", "z", field) if name]
    except (ValueError, TypeError, KeyError) as error:
        raise InputError(f"a point cloud is malformed ({error})") from error
    start = layout[0][1]
    in_place = [each == (np.float32, start + 4 * column) for column, each in enumerate(layout)]
    if all(in_place[:3]) and start + _POINT.itemsize <= cloud.itemsize:
        # One move for each point, or none at all, in place of one for each number.
        whole = cloud.getfield(_POINT, start)
        points = np.require(whole, requirements=("C", "A", "W")).view(np.float32).reshape(-1, 4)
        if field and in_place[3] and has_unit_reflectance(points):
            return without_no_returns(points)
        points = points.copy() if np.may_share_memory(points, cloud) else points
    else:
        points = np.empty((len(cloud), 4), dtype=np.float32)
        for column, name in enumerate("xyz"):
            points[:, column] = cloud[name]
    points[:, 3] = _reflectance(cloud[field]) if field else 0
    return cleaned(points)


def _reflectance(column: Array) -> Array:
    """Drivers report 0 to 1, 0 to 255, or raw counts beyond that."""
    values = column.astype(np.float32)
    if (highest := np.fmax.reduce(values)) > 255:
        values /= max(255.0, float(np.percentile(np.nan_to_num(values[::16]), 99)))
    elif highest > 1:
        values /= 255.0
    return values


def decode_image(message: Any) -> Array:
    """An Image of any usual encoding, or a CompressedImage, as RGB."""
    data = np.frombuffer(message.data, dtype=np.uint8)
    if not hasattr(message, "encoding"):
        if (pixels := decompress(data)) is None:
            raise InputError(f"a compressed image ('{message.format}') is unreadable")
        return pixels
    limits.PIXELS.check(message.width * message.height)
    # OpenCV's own type names say nothing of colour; its habit is BGR.
    aliases = {"8UC1": "mono8", "16UC1": "mono16", "8UC3": "bgr8", "8UC4": "bgra8"}
    encoding = aliases.get(message.encoding, message.encoding)
    if encoding == "rgb8":
        return _unpad(message, data, "uint8", 3)
    from rosbags.image.image import ImageError, convert_color, to_cvtype

    try:
        return convert_color(_unpad(message, data, *to_cvtype(encoding)[2:]), encoding, "rgb8")
    except ImageError as error:
        raise InputError(f"the image encoding '{message.encoding}' is not supported") from error


def decompress(data: Array) -> Array | None:
    """A PNG, JPEG or the like as RGB, or None if it is unreadable."""
    import cv2
    import PIL.Image

    # A small file can hold a huge image, and OpenCV tells the size only once it has decoded it.
    try:
        with suppress(OSError, ValueError), PIL.Image.open(BytesIO(data.data)) as header:
            limits.PIXELS.check(header.width * header.height)
    except PIL.Image.DecompressionBombError as error:
        raise InputError(f"more {limits.PIXELS.of} than {limits.PIXELS.most:,}") from error
    pixels = cv2.imdecode(data, cv2.IMREAD_COLOR) if data.size else None
    return None if pixels is None else cv2.cvtColor(pixels, cv2.COLOR_BGR2RGB)


def motion_frame(message: Any) -> str:
    """An Odometry's twist is in its child frame."""
    return str(getattr(message, "child_frame_id", message.header.frame_id)).lstrip("/")


def decode_ego(message: Any, poses: Mapping[str, Array] | None = None) -> EgoMotion:
    """A twist with or without covariance, an Odometry, or an Imu, which knows only the yaw rate.

    `poses` places frames on the vehicle. Any other is taken for the LiDAR's origin, levelled.
    """
    has_speed = not hasattr(message, "angular_velocity")
    if has_speed:
        twist = getattr(message.twist, "twist", message.twist)
        linear, angular = _vector(twist.linear), _vector(twist.angular)
    else:
        linear, angular = np.zeros(3), _vector(message.angular_velocity)
    if not np.isfinite([*linear[:2], angular[2]]).all():
        raise InputError("the ego motion is not finite")
    linear, angular = np.nan_to_num([linear, angular])
    pose = (poses or {}).get(motion_frame(message))
    ego = moved_to_lidar(linear, angular, pose)
    if has_speed:
        return ego
    tilting = angular if pose is None else pose[:3, :3] @ angular
    return EgoMotion(None, 0.0 if np.abs(tilting[:2]).max() > _FASTEST_TILT else ego.yaw_rate)


def moved_to_lidar(linear: Array, angular: Array, pose: Array | None) -> EgoMotion:
    """The twist of the frame at the 4x4 `pose`, as that of the LiDAR's origin."""
    if pose is None:
        return EgoMotion((float(linear[0]), float(linear[1])), float(angular[2]))
    (forward, left, _), yaw_rate = (pose[:3, :3] @ linear).tolist(), float(pose[2, :3] @ angular)
    x, y = pose[:2, 3].tolist()
    return EgoMotion((forward + yaw_rate * y, left - yaw_rate * x), yaw_rate)


def _vector(vector: Any) -> Array:
    return np.array([vector.x, vector.y, vector.z], dtype=float)


def _unpad(message: Any, data: Array, type_name: str, channels: int) -> Array:
    dtype = np.dtype(type_name).newbyteorder(">" if message.is_bigendian else "<")
    row_bytes = message.width * channels * dtype.itemsize
    step = message.step or row_bytes
    if not 0 < row_bytes <= step or not 0 < message.height * step <= data.size:
        raise InputError(
            f"a {message.width}x{message.height} {message.encoding} image with rows of "
            f"{message.step} bytes does not fit its {data.size} bytes"
        )
    rows = data[: message.height * step].reshape(message.height, step)[:, :row_bytes]
    pixels = np.ascontiguousarray(rows).view(dtype).astype(type_name, copy=False)
    return pixels.reshape(message.height, message.width, channels)
