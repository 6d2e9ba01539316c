"""Frames as serialised ROS 2 messages, for the player and for a bag."""

import re
import shutil
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from rosbags.rosbag2 import Writer
from rosbags.typesys import Stores, get_typestore

from calibration.camera import Camera
from calibration.rig import Rig
from calibration.rig_file import write_rig
from mlsf_core.errors import InputError
from mlsf_core.topology import NAMESPACE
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


RIG_FILE = "rig.yaml"
# Version 9 lists QoS in a form that Humble cannot parse. SQLite needs no plugin there either.
_BAG_VERSION = 8


def write_bag(frames: Iterable[Frame], rig: Rig, path: Path) -> int:
    """Returns how many frames it wrote. The rig goes beside them, as no message holds all of it."""
    if path.exists():
        raise InputError(f"{path}: exists already")
    if sign := re.search(r"[#?]|%[0-9a-fA-F]{2}", str(path)):  # rosbags hands it on as a URI
        raise InputError(f"{path}: SQLite would misread the {sign[0]}; choose another name")
    try:
        return _write(frames, rig, path)
    except Exception as error:  # on a full disk, SQLite raises errors of its own
        shutil.rmtree(path, ignore_errors=True)
        if isinstance(error, InputError):
            raise
        raise InputError(f"{path}: cannot be written ({error})") from error


def _write(frames: Iterable[Frame], rig: Rig, path: Path) -> int:
    count = 0
    with Writer(path, version=_BAG_VERSION) as bag:
        write_rig(rig, path / RIG_FILE)
        connections = {}
        for frame in frames:
            for topic, type_name, stamp, data in frame_messages(frame, rig):
                if topic not in connections:
                    name = f"/{NAMESPACE}/{topic}"
                    connections[topic] = bag.add_connection(name, type_name, typestore=TYPES)
                bag.write(connections[topic], stamp, data)
            count += 1
    return count
