"""The topics that only a rig with several sectors has, and their messages."""

import array
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from mlsf import msg
from mlsf_core.errors import InputError
from mlsf_core.types import Array, CameraBox, Detections, Stamp
from mlsf_ros.messages import conversions
from mlsf_ros.messages.conversions import box_message, header, read_box

_NO_BOX = CameraBox("", (0.0, 0.0, 0.0, 0.0), False)


class Codec(NamedTuple):
    kind: Any
    fields: Callable[[Any], dict[str, Any]]
    """Returns the fields of a value's message, all but the header."""
    decode: Callable[[Any], Any]

    def encode(self, value: Any, stamp: Stamp) -> Any:
        return self.kind(header=header(stamp, ""), **self.fields(value))


def _sector_fields(sectors: Sequence[Detections]) -> dict[str, Any]:
    messages = [
        msg.SectorDetections(
            detections=conversions.detections_message(each),
            bad_regions=[box_message(box) for box in each.bad_regions],
        )
        for each in sectors
    ]
    return {"sectors": messages}


def _read_sectors(message: Any) -> tuple[Detections, ...]:
    return tuple(
        replace(
            conversions.read_detections(each.detections),
            bad_regions=tuple(map(read_box, each.bad_regions)),
        )
        for each in message.sectors
    )


def _map_fields(maps: Mapping[str, Array]) -> dict[str, Any]:
    stacked = np.array(list(maps.values()))
    height, width = stacked.shape[1:3]
    data = array.array("B", stacked.tobytes())
    return {"cameras": list(maps), "height": height, "width": width, "data": data}


def _read_maps(message: Any) -> dict[str, Array]:
    shape = (len(message.cameras), message.height, message.width, 3)
    if len(message.data) != np.prod(shape):
        raise InputError("the depth maps' data does not fit their size")
    maps = np.frombuffer(message.data, np.uint8).reshape(shape)
    return dict(zip(message.cameras, maps, strict=True))


def _box_fields(boxes: Sequence[CameraBox | None]) -> dict[str, Any]:
    given = [each or _NO_BOX for each in boxes]
    return {
        "cameras": [each.camera for each in given],
        "boxes": array.array("d", [edge for each in given for edge in each.box]),
        "clear": [each.is_clear for each in given],
    }


def _read_boxes(message: Any) -> tuple[CameraBox | None, ...]:
    if not len(message.boxes) == 4 * len(message.cameras) == 4 * len(message.clear):
        raise InputError("the camera boxes' arrays differ in length")
    boxes = np.reshape(message.boxes, (-1, 4)).tolist()
    return tuple(
        CameraBox(camera, tuple(box), clear) if camera else None
        for camera, box, clear in zip(message.cameras, boxes, message.clear, strict=True)
    )


_SECTORS = Codec(msg.SectorDetectionsArray, _sector_fields, _read_sectors)
_BOXES = Codec(msg.CameraBoxArray, _box_fields, _read_boxes)
CODECS = {
    "sector_depth_maps": Codec(msg.DepthMapArray, _map_fields, _read_maps),
    "resting_cameras": Codec(
        msg.CameraNames, lambda names: {"cameras": list(names)}, lambda m: tuple(m.cameras)
    ),
    "sector_detections": _SECTORS,
    "sector_tracks": _SECTORS,
    "object_boxes": _BOXES,
    "track_boxes": _BOXES,
}
