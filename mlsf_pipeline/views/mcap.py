"""A replay's results as standard ROS 2 messages, in one MCAP that holds their definitions."""

from collections.abc import Iterator
from contextlib import ExitStack
from pathlib import Path
from typing import Any

import cv2
import numpy as np
import yaml
from mcap.writer import Writer
from rosbags.interfaces import Nodetype

from calibration.rig import Rig
from calibration.transforms import camera_transforms, vehicle_transform
from mlsf_core import VERSION
from mlsf_core.topology import NAMESPACE
from mlsf_core.types import SECOND, Frame, Level
from mlsf_pipeline.events import grounds_record, healths
from mlsf_pipeline.pipeline import Result
from mlsf_pipeline.recordings.bags.writer import TYPES, frame_messages
from mlsf_pipeline.views.camera_view import draw_camera_view
from mlsf_pipeline.views.dashboard import prepared
from mlsf_pipeline.views.markers import marker_array, shapes

_TF_STATIC = "/tf_static"
_NUMBERS = ("gap", "closing_speed", "time_to_collision", "stopping_distance")
_DIAGNOSTIC_LEVELS = {Level.SAFE: 0, Level.WARN: 1, Level.BRAKE: 2, Level.UNAVAILABLE: 3}
_NEVER = {"sec": 9223372036, "nsec": 854775807}
# Keep last, reliable and transient local, in the numbers that Humble's rosbag2 and later ones read.
_LATCHED = {"history": 1, "depth": 1, "reliability": 1, "durability": 1, "liveliness": 1}
_LATCHED_QOS = yaml.safe_dump(
    [
        _LATCHED
        | {key: dict(_NEVER) for key in ("deadline", "lifespan", "liveliness_lease_duration")}
        | {"avoid_ros_namespace_conventions": False}
    ]
)


class McapWriter:
    """Creates its file with the first frame."""

    def __init__(self, rig: Rig, path: Path) -> None:
        self._rig, self._path, self._files = rig, path, ExitStack()
        self._writer: Writer | None = None
        self._channels: dict[str, int] = {}

    def add(self, frame: Frame, result: Result) -> None:
        stamp = max(result.alert.stamp, 0)
        if self._writer is None:
            self._writer = Writer(self._files.enter_context(self._path.open("wb")))
            self._writer.start("ros2", f"mlsf {VERSION}")
            self._files.callback(self._writer.finish)
            self._write(_TF_STATIC, stamp, self._transforms(stamp))
        ready = prepared(self._rig, frame)
        merged = frame.scan if not frame.scans else self._in_lidar_frame(ready.scan)
        sensed = Frame(frame.number, stamp, merged, ego=result.tracks.ego)
        for topic, type_name, _, data in frame_messages(sensed, self._rig):
            self._write_bytes(f"/{NAMESPACE}/{topic}", type_name, stamp, data)
        for topic, message in self._messages(ready, result, stamp):
            self._write(topic if topic[0] == "/" else f"/{NAMESPACE}/{topic}", stamp, message)

    def close(self) -> None:
        self._files.close()

    def _in_lidar_frame(self, scan: Any) -> Any:
        mount = self._rig.mount
        return np.column_stack([scan[:, :3] @ mount.rotation + mount.origin, scan[:, 3]])

    def _messages(self, frame: Frame, result: Result, stamp: int) -> Iterator[tuple[str, Any]]:
        rig, alert, header = self._rig, result.alert, _header(stamp, self._rig.lidar.frame)
        drawn = shapes(rig, result.tracks, alert, result.cameras, result.sensors)
        yield "markers", marker_array(_make, rig, header, drawn)
        yield "summary/alert", _make("std_msgs/msg/String", data=str(alert))
        yield "summary/level", _make("std_msgs/msg/String", data=alert.level.name)
        facts = grounds_record(result)
        for name in _NUMBERS:
            yield f"summary/{name}", _make("std_msgs/msg/Float64", data=facts.get(name, np.nan))
        states = [(f"{NAMESPACE}: alert", _DIAGNOSTIC_LEVELS[alert.level], str(alert))]
        states += [(name, h.status, h.cause or "OK") for name, h in healths(result).items()]
        status = [
            _make("diagnostic_msgs/msg/DiagnosticStatus", name=name, level=int(level), message=text)
            for name, level, text in states
        ]
        yield (
            "/diagnostics",
            _make("diagnostic_msgs/msg/DiagnosticArray", header=header, status=status),
        )
        if rig.cameras:
            image = frame.images.get(rig.main_camera.name)
            view = draw_camera_view(
                rig, image.pixels if image else None, result.tracks, alert, result.cameras
            )
            data = cv2.imencode(".jpg", cv2.cvtColor(view, cv2.COLOR_RGB2BGR))[1].ravel()
            fields = {
                "header": _header(stamp, rig.main_camera.name),
                "format": "jpeg",
                "data": data,
            }
            yield "annotated/compressed", _make("sensor_msgs/msg/CompressedImage", **fields)

    def _transforms(self, stamp: int) -> Any:
        rig, vehicle = self._rig, vehicle_transform(self._rig, NAMESPACE)
        # The frame that `frame_messages` gives ego motion in, where that is not the LiDAR's.
        level = vehicle._replace(child=f"{rig.lidar.frame}_levelled", translation=rig.mount.origin)
        transforms = [
            _make(
                "geometry_msgs/msg/TransformStamped",
                header=_header(stamp, rig.lidar.frame),
                child_frame_id=child,
                transform=_make(
                    "geometry_msgs/msg/Transform",
                    translation=TYPES.types["geometry_msgs/msg/Vector3"](*translation.tolist()),
                    rotation=TYPES.types["geometry_msgs/msg/Quaternion"](*quaternion.tolist()),
                ),
            )
            for child, translation, quaternion in (vehicle, level, *camera_transforms(rig))
            if child != rig.lidar.frame
        ]
        return _make("tf2_msgs/msg/TFMessage", transforms=transforms)

    def _write(self, topic: str, stamp: int, message: Any) -> None:
        type_name = message.__msgtype__
        self._write_bytes(topic, type_name, stamp, bytes(TYPES.serialize_cdr(message, type_name)))

    def _write_bytes(self, topic: str, type_name: str, stamp: int, data: bytes) -> None:
        assert self._writer
        if topic not in self._channels:
            definition, _ = TYPES.generate_msgdef(type_name, ros_version=2)
            schema = self._writer.register_schema(type_name, "ros2msg", definition.encode())
            qos = {"offered_qos_profiles": _LATCHED_QOS if topic == _TF_STATIC else ""}
            self._channels[topic] = self._writer.register_channel(topic, "cdr", schema, qos)
        self._writer.add_message(self._channels[topic], stamp, data, stamp)


def _header(stamp: int, frame_id: str) -> Any:
    time = _make("builtin_interfaces/msg/Time", sec=stamp // SECOND, nanosec=stamp % SECOND)
    return _make("std_msgs/msg/Header", stamp=time, frame_id=frame_id)


def _make(type_name: str, **fields: Any) -> Any:
    """rosbags' classes have no defaults."""
    for name, (kind, details) in TYPES.fielddefs[type_name][1]:
        if name not in fields:
            fields[name] = _empty(kind, details)
    return TYPES.types[type_name](**fields)


def _empty(kind: Nodetype, details: Any) -> Any:
    if kind is Nodetype.NAME:
        return _make(details)
    if kind is Nodetype.BASE:
        return "" if details[0] == "string" else 0
    return [] if details[0][0] is Nodetype.NAME else np.zeros(0, np.uint8)
