"""Writes a teacher's labels in COCO's format."""

import json
from collections.abc import Sequence
from pathlib import Path
from typing import Any, NamedTuple

from mlsf_core.files import write_whole
from mlsf_core.types import Detection
from mlsf_tools.labelling.classes import UNSURE
from mlsf_tools.training.sample import CLASSES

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
