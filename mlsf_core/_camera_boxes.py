"""`Object3D.seen_in` apart from its objects: it has a topic of its own beside theirs."""

from collections.abc import Sequence
from dataclasses import replace

from mlsf_core.types import CameraBox, Objects


def boxes_of(objects: Objects) -> tuple[CameraBox | None, ...]:
    return tuple(item.seen_in for item in objects.items)


def with_boxes(objects: Objects, boxes: Sequence[CameraBox | None] | None) -> Objects:
    """Boxes that are missing, or are of another list, change nothing."""
    if boxes is None or len(boxes) != len(objects.items):
        return objects
    pairs = zip(objects.items, boxes, strict=True)
    items = (item if item.seen_in is box else item.but(seen_in=box) for item, box in pairs)
    return replace(objects, items=tuple(items))
