"""Spares the nodes of one process from decoding what one of them has just packed or decoded."""

from collections import deque
from typing import Any

import numpy as np

from mlsf_core.ros.object_codec import pack_objects, unpack_objects
from mlsf_core.sensor_messages import decode_scan
from mlsf_core.types import Objects, Scan

_recent: deque[tuple[bytes, Objects]] = deque(maxlen=3)
_recent_scans: deque[tuple[Any, Scan]] = deque(maxlen=2)


def write_objects(objects: Objects, frame_id: str) -> bytes:
    data = pack_objects(objects, frame_id)
    _recent.append((data, objects))
    return data


def read_objects(data: bytes) -> Objects:
    return next(
        (objects for known, objects in _recent.copy() if known == data), None
    ) or unpack_objects(data)


def read_scan(cloud: Any) -> Scan:
    """The nodes share the array, so none may write to it."""
    for known, scan in _recent_scans.copy():
        if _layout(known) == _layout(cloud) and np.array_equal(known.data, cloud.data):
            return scan
    scan = decode_scan(cloud)
    _recent_scans.append((cloud, scan))
    return scan


def _layout(cloud: Any) -> tuple[Any, ...]:
    return cloud.header, cloud.fields, cloud.width, cloud.height, cloud.point_step
