"""Converts 3D objects to a serialised Object3DArray (CDR) and back.

A street has hundreds of objects, and rclpy builds six Python messages for each, at either end of
every link. Packing the bytes directly is over ten times faster. Tests hold it equal to rclpy's.
"""

import struct
from collections.abc import Sequence
from dataclasses import replace
from functools import lru_cache

from mlsf import msg
from mlsf_core import limits
from mlsf_core.errors import InputError
from mlsf_core.types import SECOND, CameraBox, EgoMotion, Object3D, Objects, Sensor, Stamp

BOX_TOPICS = {"objects": "object_boxes", "tracks": "track_boxes"}
"""The released Object3D.msg lacks `seen_in`, so on a surround rig that has a topic of its own."""

# The prefix of a serialised message.
_LITTLE_ENDIAN = b"\0\1\0\0"
# Each field is aligned to its size, counted from the end of the prefix.
_START = len(_LITTLE_ENDIAN)
_BITS = {Sensor.CAMERA: msg.Object3D.CAMERA, Sensor.LIDAR: msg.Object3D.LIDAR}
_SENSORS = [frozenset(s for s, bit in _BITS.items() if bits & bit) for bits in range(4)]
_SENSOR_BITS = {sensors: bits for bits, sensors in enumerate(_SENSORS)}
_NO_BOX = (0.0,) * 4


def pack_objects(objects: Objects, frame_id: str) -> bytes:
    name, ego = frame_id.encode() + b"\0", objects.ego
    head = _head("<", len(name)).pack(
        *divmod(objects.stamp, SECOND),
        *(len(name), name, _SENSOR_BITS[objects.sensors], len(objects.items)),
    )
    body = b"".join([head, bytes(-len(head) % 8 if objects.items else 0)])
    body += b"".join(map(_pack_object, objects.items))
    twist = (*(ego.velocity or (0, 0)), 0, 0, 0, ego.yaw_rate)
    return _LITTLE_ENDIAN + body + _tail("<", len(body)).pack(ego.velocity is not None, *twist)


def unpack_stamp(data: bytes) -> Stamp:
    seconds, nanoseconds = struct.unpack_from(f"{_order(data)}iI", data, _START)
    return int(seconds * SECOND + nanoseconds)


def unpack_objects(data: bytes) -> Objects:
    try:
        return _unpack_objects(data, _order(data))
    except (struct.error, UnicodeDecodeError) as error:
        raise InputError(f"an Object3DArray is malformed ({error})") from error


def _unpack_objects(data: bytes, order: str) -> Objects:
    text_length = struct.Struct(f"{order}8xI").unpack_from  # It follows a stamp, or an id.
    head = _head(order, *text_length(data, _START))
    *_, sensors, count = head.unpack_from(data, _START)
    limits.OBJECTS.check(count)
    offset, items = _START + head.size + (-head.size % 8 if count else 0), list[Object3D]()
    while len(items) < count:
        # Neighbours mostly have one label, and so one layout, and are read in a single run.
        (length,) = text_length(data, offset)
        layout = _object(order, length)
        most = max(min(count - len(items), (len(data) - offset) // layout.size), 1)
        if not (run := _read_run(layout, memoryview(data)[offset : offset + most * layout.size])):
            raise struct.error("it ends too soon")
        items += run
        offset += len(run) * layout.size
    has_speed, x, y, *_, yaw_rate = _tail(order, offset - _START).unpack_from(data, offset)
    ego = EgoMotion((x, y) if has_speed else None, yaw_rate)
    return Objects(unpack_stamp(data), tuple(items), _SENSORS[sensors & 3], ego)


def _read_run(layout: struct.Struct, data: memoryview) -> list[Object3D]:
    """Reads the objects up to the first that has another label."""
    items: list[Object3D] = []
    first, label = None, ""
    for v in layout.iter_unpack(data):
        if not items:
            first, label = v[1:3], v[2][:-1].decode()
        elif v[1:3] != first:
            break
        # fmt: off
        items.append(Object3D(
            v[5:8], v[8:11], v[11], label, v[3], _SENSORS[v[4] & 3], v[36:] if v[35] else None,
            v[0], v[12:14], v[15:17], v[18], v[19:35],
        ))
        # fmt: on
    return items


def _pack_object(item: Object3D) -> bytes:
    label = item.label.encode() + b"\0"
    (x, y, z), (length, width, height) = item.position, item.size
    (vx, vy), (ax, ay) = item.velocity, item.acceleration
    # fmt: off
    return _object("<", len(label)).pack(
        item.id, len(label), label, item.score, _SENSOR_BITS[item.sensors],
        x, y, z, length, width, height, item.yaw, vx, vy, 0.0, ax, ay, 0.0, item.yaw_rate,
        *item.covariance, item.box is not None, *(item.box or _NO_BOX),
    )
    # fmt: on


def _order(data: bytes) -> str:
    return "<" if data[1] & 1 else ">"


def _head(order: str, name: int) -> struct.Struct:
    return struct.Struct(f"{order}iII{name}sB{-(name + 1) % 4}xI")


@lru_cache(64)
def _object(order: str, label: int) -> struct.Struct:
    return struct.Struct(f"{order}qI{label}s{-(label + 4) % 8}xdB7x30d?7x4d")


def _tail(order: str, offset: int) -> struct.Struct:
    return struct.Struct(f"{order}?{-(offset + 1) % 8}x6d")


def boxes_of(objects: Objects) -> tuple[CameraBox | None, ...]:
    return tuple(item.seen_in for item in objects.items)


def with_boxes(objects: Objects, boxes: Sequence[CameraBox | None] | None) -> Objects:
    """Boxes that are missing, or that belong to another list, change nothing."""
    if boxes is None or len(boxes) != len(objects.items):
        return objects
    pairs = zip(objects.items, boxes, strict=True)
    items = (item if item.seen_in is box else item.replace(seen_in=box) for item, box in pairs)
    return replace(objects, items=tuple(items))
