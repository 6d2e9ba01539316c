"""Decodes sensor messages. rclpy's and those read from a bag have the same fields."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pointcloud2

from mlsf_core import limits
from mlsf_core.decoding.images import decode_image as decode_image
from mlsf_core.decoding.images import decompress as decompress
from mlsf_core.decoding.scans import (
    cleaned,
    has_unit_reflectance,
    unit_reflectance,
    without_no_returns,
)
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
    points[:, 3] = unit_reflectance(cloud[field]) if field else 0
    return cleaned(points)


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
