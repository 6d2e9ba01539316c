"""Decodes point clouds and ego motion. Messages from rclpy and from a bag have the same fields."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pointcloud2

from mlsf_core import limits
from mlsf_core.decoding.scans import (
    clean_in_place,
    drop_no_returns,
    has_unit_reflectance,
    normalise_reflectance,
)
from mlsf_core.errors import InputError
from mlsf_core.types import SECOND, Array, EgoMotion, Scan, Stamp

_REFLECTANCE_FIELDS = ("intensity", "i", "reflectivity", "reflectance")
# A number type with the 16 bytes of a scan's point. NumPy copies it faster than raw bytes.
_POINT = np.dtype(np.complex128)
# No road vehicle rolls or pitches faster, rad/s. One KITTI player writes speeds into an Imu's
# angular velocity, and its yaw rate must not be used.
_MAX_TILT_RATE = 2.0


def stamp_of(message: Any) -> Stamp:
    return int(message.header.stamp.sec) * SECOND + int(message.header.stamp.nanosec)


def decode_scan(message: Any) -> Scan:
    """Decodes a PointCloud2 of any layout with x, y and z. It may share the message's memory."""
    names = [field.name for field in message.fields]
    if message.width * message.height == 0:
        return np.empty((0, 4), dtype=np.float32)
    limits.POINTS.check(message.width * message.height)
    if not {"x", "y", "z"} <= set(names):
        raise InputError(f"a point cloud needs the fields x, y and z, and has {', '.join(names)}")
    try:
        cloud = pointcloud2.read_points(message).reshape(-1)
        field = next((name for name in _REFLECTANCE_FIELDS if name in names), None)
        cloud_fields: Any = cloud.dtype.fields
        layout = [cloud_fields[name] for name in ("x", "y", "z", field) if name]
    except (ValueError, TypeError, KeyError) as error:
        raise InputError(f"a point cloud is malformed ({error})") from error
    start = layout[0][1]
    is_packed = [each == (np.float32, start + 4 * column) for column, each in enumerate(layout)]
    if all(is_packed[:3]) and start + _POINT.itemsize <= cloud.itemsize:
        # x, y and z are consecutive float32, so each point is copied in one piece, or not at all.
        blocks = cloud.getfield(_POINT, start)
        points = np.require(blocks, requirements=("C", "A", "W")).view(np.float32).reshape(-1, 4)
        if field and is_packed[3] and has_unit_reflectance(points):
            return drop_no_returns(points)
        points = points.copy() if np.may_share_memory(points, cloud) else points
    else:
        points = np.empty((len(cloud), 4), dtype=np.float32)
        for column, name in enumerate("xyz"):
            points[:, column] = cloud[name]
    points[:, 3] = normalise_reflectance(cloud[field]) if field else 0
    return clean_in_place(points)


def motion_frame(message: Any) -> str:
    """The frame that a message's twist is given in. For an Odometry that is the child frame."""
    return str(getattr(message, "child_frame_id", message.header.frame_id)).lstrip("/")


def decode_ego(message: Any, poses: Mapping[str, Array] | None = None) -> EgoMotion:
    """Decodes a twist with or without covariance, an Odometry, or the yaw rate of an Imu.

    `poses` holds the 4x4 poses of frames on the vehicle, by frame id. A frame that is not among
    them is assumed to be at the LiDAR, with the vehicle's axes.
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
    ego = twist_at_lidar(linear, angular, pose)
    if has_speed:
        return ego
    vehicle_rates = angular if pose is None else pose[:3, :3] @ angular
    return EgoMotion(
        None, 0.0 if np.abs(vehicle_rates[:2]).max() > _MAX_TILT_RATE else ego.yaw_rate
    )


def twist_at_lidar(linear: Array, angular: Array, pose: Array | None) -> EgoMotion:
    """Converts the twist of a frame with the 4x4 `pose` to the motion of the LiDAR's origin."""
    if pose is None:
        return EgoMotion((float(linear[0]), float(linear[1])), float(angular[2]))
    (forward, left, _), yaw_rate = (pose[:3, :3] @ linear).tolist(), float(pose[2, :3] @ angular)
    x, y = pose[:2, 3].tolist()
    return EgoMotion((forward + yaw_rate * y, left - yaw_rate * x), yaw_rate)


def _vector(vector: Any) -> Array:
    return np.array([vector.x, vector.y, vector.z], dtype=float)
