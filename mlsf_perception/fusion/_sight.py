"""Which camera shows an object best, and whether its silence about the object means anything."""

from collections.abc import Sequence

import numpy as np

from calibration.camera import Camera
from mlsf_core.geometry import box_area, box_intersection
from mlsf_core.types import Array, CameraBox, Detections
from mlsf_perception.fusion.views import Views

# A detector cannot be expected to find what is hidden or spoilt by more than this share.
_MOST_LOST = 0.4


def best_boxes(
    cameras: Sequence[Camera], seen: Sequence[Detections | None], views: Sequence[Views]
) -> list[CameraBox | None]:
    """For each object: of a camera that sees it clearly, else of one that works, else of any."""
    ranks, clear = [], []
    for camera, boxes, view in zip(cameras, seen, views, strict=True):
        works = boxes is not None and boxes.has_image
        clear.append(_is_clear(view, camera, boxes))
        angle = (view.boxes[:, 2] - view.boxes[:, 0]) / camera.focal_length
        # A wider outline, as a number under 1, decides between equals.
        ranks.append((angle > 0) * (2 * clear[-1] + works + angle / (1 + angle)))
    return [
        CameraBox(cameras[best].name, box, bool(clear[best][column]))
        if (box := views[best].image_boxes[column])
        else None
        for column, best in enumerate(np.argmax(ranks, axis=0).tolist())
    ]


def _is_clear(view: Views, camera: Camera, seen: Detections | None) -> Array:
    """Which objects lie whole in a working camera's image, unhidden and outside its bad regions."""
    clear = np.zeros(len(view.boxes), bool)
    if seen is None or not seen.has_image:
        return clear
    shown = np.flatnonzero(view.boxes[:, 2] > view.boxes[:, 0])
    boxes, areas = view.boxes[shown], box_area(view.boxes[shown])
    lost = box_intersection(boxes, seen.bad_regions).sum(axis=1)
    # Only the largest outlines can hide much, which keeps the cost linear in a crowd.
    large = np.argsort(-areas)[:32]
    in_front = view.far[shown[large]] < view.near[shown, None]
    lost += (box_intersection(boxes, boxes[large]) * in_front).max(axis=1, initial=0)
    whole = (boxes[:, 0] > 0) & (boxes[:, 2] < camera.width) & (boxes[:, 3] < camera.height)
    clear[shown] = whole & (lost <= _MOST_LOST * areas)
    return clear
