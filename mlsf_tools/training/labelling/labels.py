"""Decides which of a teacher's boxes become labels, and writes them in COCO's format."""

import json
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

from mlsf_core.files import write_whole
from mlsf_core.geometry import box_area, box_intersection, box_iou
from mlsf_core.types import CAR, CYCLIST, PEDESTRIAN, Detection
from mlsf_tools.training.examples.sample import CLASSES
from mlsf_tools.training.labelling.classes import CYCLE, TRUCK, UNSURE, join_riders, renamed

_VEHICLES = (CAR, TRUCK)
_GROUPS = {CAR: CAR, TRUCK: CAR, PEDESTRIAN: PEDESTRIAN, CYCLIST: PEDESTRIAN}
# Of the score that makes a label. A weaker box is still too likely to be taught as background.
_UNSURE_SHARE = 0.5
# A teacher's box repeats a given label at the first IoU, and another of its own at the second.
_SAME_AS_GIVEN, _SAME_AS_OWN = 0.4, 0.6


def judge(found: Sequence[Detection], given: Sequence[Detection], sure: float) -> list[Detection]:
    """The `given` labels, and what the teacher `found` beyond them. It needs the score `sure`."""
    likely = [each for each in renamed(found) if each.score >= _UNSURE_SHARE * sure]
    # COCO calls many vans and pickups both car and truck. To KITTI they are cars.
    likely.sort(key=lambda each: (each.score < sure, each.label == TRUCK, -each.score))
    own: list[Detection] = []
    for each in likely:
        if not _repeats(each, given, _SAME_AS_GIVEN) and not _repeats(each, own, _SAME_AS_OWN):
            own.append(each)
    vehicles = [each for each in (*given, *own) if each.label in _VEHICLES]
    own = [each for each in own if not any(_sits_in(each, vehicle) for vehicle in vehicles)]
    labels = join_riders([*given, *own])
    return [each if each.score >= sure else replace(each, label=UNSURE) for each in labels]


def _repeats(box: Detection, others: Sequence[Detection], iou: float) -> bool:
    alike = [o.box for o in others if _GROUPS.get(o.label, CYCLE) == _GROUPS.get(box.label, CYCLE)]
    return bool((box_iou(alike, box.box) > iou).any())


def _sits_in(person: Detection, vehicle: Detection) -> bool:
    """Someone in front of a vehicle reaches down to its wheels."""
    left, top, right, bottom = vehicle.box
    windows = (left, top, right, top + 0.6 * (bottom - top))
    inside = box_intersection(windows, person.box)[0, 0] > 0.9 * box_area(person.box)[0]
    return person.label == PEDESTRIAN and bool(inside)


_CATEGORIES = {name: number for number, name in enumerate((*CLASSES, UNSURE), start=1)}


class LabelledImage(NamedTuple):
    name: str
    width: int
    height: int
    labels: Sequence[Detection]


def write_coco(file: Path, images: Sequence[LabelledImage], teacher: str) -> None:
    """Unsure regions are COCO's crowds, which its scorers also leave unjudged."""
    labels = [(number, label) for number, i in enumerate(images, start=1) for label in i.labels]
    content = {
        "info": {"description": f"Model-labelled by {teacher}", "teacher": teacher},
        "categories": [{"id": number, "name": name} for name, number in _CATEGORIES.items()],
        "images": [
            {"id": number, "file_name": image.name, "width": image.width, "height": image.height}
            for number, image in enumerate(images, start=1)
        ],
        "annotations": [
            {"id": number, "image_id": image, **_annotation(label)}
            for number, (image, label) in enumerate(labels, start=1)
        ],
    }
    write_whole(file, json.dumps(content) + "\n")


def _annotation(label: Detection) -> dict[str, Any]:
    left, top, right, bottom = label.box
    return {
        "category_id": _CATEGORIES[label.label],
        "bbox": [round(value, 2) for value in (left, top, right - left, bottom - top)],
        "area": round((right - left) * (bottom - top), 2),
        "iscrowd": int(label.label == UNSURE),
        "score": round(label.score, 3),
    }
