"""Spares the nodes of one process from unpacking the objects that one of them has just packed."""

from collections import deque

from mlsf_core.ros.object_codec import pack_objects, unpack_objects
from mlsf_core.types import Objects

_recent: deque[tuple[bytes, Objects]] = deque(maxlen=3)


def write_objects(objects: Objects, frame_id: str) -> bytes:
    data = pack_objects(objects, frame_id)
    _recent.append((data, objects))
    return data


def read_objects(data: bytes) -> Objects:
    return next(
        (objects for known, objects in _recent.copy() if known == data), None
    ) or unpack_objects(data)
