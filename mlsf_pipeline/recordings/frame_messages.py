"""A frame as serialised ROS 2 messages, for a bag and for the player alike."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
from rosbags.typesys import Stores, get_typestore

from calibration.camera import Camera
from calibration.rig import Rig
from mlsf_core.types import SECOND, Array, EgoMotion, Frame, Scan, Stamp

TYPES = get_typestore(Stores.ROS2_HUMBLE)
_FLOAT32 = 7


class Serialised(NamedTuple):
    topic: str
    """Relative to the namespace."""
    type: str
    stamp: Stamp
    data: bytes


def frame_messages(frame: Frame, rig: Rig) -> Iterator[Serialised]:
    def serialised(topic: str, stamp: Stamp, frame_id: str, fields: _Fields) -> Serialised:
        time = _make("builtin_interfaces/msg/Time", sec=stamp // SECOND, nanosec=stamp % SECOND)
        header = _make("std_msgs/msg/Header", stamp=time, frame_id=frame_id)
        message = _make(fields.type, header=header, **fields.values)
        return Serialised(
            topic, fields.type, stamp, bytes(TYPES.serialize_cdr(message, fields.type))
        )

    # A frame's ego motion is in the vehicle's axes, which a turned LiDAR's frame does not have.
    level = rig.lidar.frame if rig.mount.is_straight else f"{rig.lidar.frame}_levelled"
    if frame.ego.velocity is not None:
        yield serialised("twist", frame.stamp, level, _twist(frame.ego))
    elif frame.ego.yaw_rate:
        yield serialised("imu", frame.stamp, level, _imu(frame.ego))
    if frame.scan is not None:
        yield serialised("points", frame.stamp, rig.lidar.frame, _cloud(frame.scan))
    for name, cloud in frame.scans.items():
        yield serialised(f"{name}/points", cloud.stamp, name, _cloud(cloud.points))
    for name, image in frame.images.items():
        info = _camera_info(rig.camera(name).as_delivered)
        yield serialised(f"{name}/camera_info", image.stamp, name, info)
        yield serialised(f"{name}/image", image.stamp, name, _image(image.pixels))


class _Fields(NamedTuple):
    type: str
    values: dict[str, Any]


def _make(type_name: str, **values: Any) -> Any:
    return TYPES.types[type_name](**values)


def _twist(ego: EgoMotion) -> _Fields:
    forward, left = ego.velocity or (0.0, 0.0)
    twist = _make(
        "geometry_msgs/msg/Twist",
        linear=_make("geometry_msgs/msg/Vector3", x=forward, y=left, z=0.0),
        angular=_make("geometry_msgs/msg/Vector3", x=0.0, y=0.0, z=ego.yaw_rate),
    )
    return _Fields("geometry_msgs/msg/TwistStamped", {"twist": twist})


def _imu(ego: EgoMotion) -> _Fields:
    not_given = np.array([-1.0, *np.zeros(8)])
    values = {
        "orientation": _make("geometry_msgs/msg/Quaternion", x=0.0, y=0.0, z=0.0, w=1.0),
        "orientation_covariance": not_given,
        "angular_velocity": _make("geometry_msgs/msg/Vector3", x=0.0, y=0.0, z=ego.yaw_rate),
        "angular_velocity_covariance": np.zeros(9),
        "linear_acceleration": _make("geometry_msgs/msg/Vector3", x=0.0, y=0.0, z=0.0),
        "linear_acceleration_covariance": not_given,
    }
    return _Fields("sensor_msgs/msg/Imu", values)


def _cloud(scan: Scan) -> _Fields:
    fields = [
        _make("sensor_msgs/msg/PointField", name=name, offset=4 * i, datatype=_FLOAT32, count=1)
        for i, name in enumerate(("x", "y", "z", "intensity"))
    ]
    data = np.ascontiguousarray(scan, dtype="<f4").reshape(-1).view(np.uint8)
    layout = {"height": 1, "width": len(scan), "point_step": 16, "row_step": data.size}
    values = {**layout, "fields": fields, "is_bigendian": False, "is_dense": True, "data": data}
    return _Fields("sensor_msgs/msg/PointCloud2", values)


def _image(pixels: Array) -> _Fields:
    height, width = pixels.shape[:2]
    layout = {"height": height, "width": width, "step": 3 * width, "is_bigendian": 0}
    return _Fields("sensor_msgs/msg/Image", {**layout, "encoding": "rgb8", "data": pixels.ravel()})


def _camera_info(camera: Camera) -> _Fields:
    whole = {"x_offset": 0, "y_offset": 0, "height": 0, "width": 0, "do_rectify": False}
    values = {
        "height": camera.height,
        "width": camera.width,
        "distortion_model": camera.lens.model if camera.lens else "plumb_bob",
        "d": np.array(camera.lens.coefficients) if camera.lens else np.zeros(5),
        "k": camera.intrinsics.ravel(),
        "r": np.eye(3).ravel(),
        "p": np.column_stack([camera.intrinsics, np.zeros(3)]).ravel(),
        "binning_x": 0,
        "binning_y": 0,
        "roi": _make("sensor_msgs/msg/RegionOfInterest", **whole),
    }
    return _Fields("sensor_msgs/msg/CameraInfo", values)
