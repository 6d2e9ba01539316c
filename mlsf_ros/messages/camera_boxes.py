"""Carries `Object3D.seen_in` on a topic of its own, since the released Object3D.msg lacks it."""

from collections.abc import Sequence
from dataclasses import replace

from mlsf_core.types import CameraBox, Objects

BOX_TOPICS = {"objects": "object_boxes", "tracks": "track_boxes"}
"""The topic that carries the camera boxes of each topic of objects, on a surround rig."""


def boxes_of(objects: Objects) -> tuple[CameraBox | None, ...]:
    return tuple(item.seen_in for item in objects.items)


def with_boxes(objects: Objects, boxes: Sequence[CameraBox | None] | None) -> Objects:
    """Boxes that are missing, or that belong to another list, change nothing."""
    if boxes is None or len(boxes) != len(objects.items):
        return objects
    pairs = zip(objects.items, boxes, strict=True)
    items = (item if item.seen_in is box else item.replace(seen_in=box) for item, box in pairs)
    return replace(objects, items=tuple(items))
