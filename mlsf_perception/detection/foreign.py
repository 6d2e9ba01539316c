"""Off-the-shelf detectors: the Coral model zoo's SSDs, and Ultralytics' YOLO exports."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from mlsf_core.errors import InputError
from mlsf_core.files import read_rows
from mlsf_core.types import CAR, CYCLIST, PEDESTRIAN, Array
from mlsf_perception.detection.model_spec import ModelSpec
from mlsf_perception.detection.suppression import Candidates

# COCO's lists of 80 and of 90 classes both begin so. The rest are not road users.
_COCO = ("person", "bicycle", "car", "motorcycle", "", "bus", "", "truck")
_OUR_NAMES = {"person": PEDESTRIAN, "bicycle": CYCLIST, "van": CAR, "n/a": "", "???": ""}


def infer_spec(
    model: Path, inputs: Sequence[Any], outputs: Sequence[Any], labels: str
) -> ModelSpec:
    """Tells the kind of a model from the interpreter's details of its tensors."""
    shape = [int(side) for side in inputs[0]["shape"]]
    ranks = [len(output["shape"]) for output in outputs]
    if len(inputs) != 1 or len(shape) != 4 or (len(ranks) != 4 and ranks != [3]):
        raise InputError(
            f"{model}: not a detector of a known kind "
            "(one from `mlsf export`, an SSD with its post-processing, or a YOLO export)"
        )
    height, width = shape[2:] if shape[1] == 3 else shape[1:3]
    names = read_label_file(Path(labels)) if labels else _COCO
    classes = tuple(_OUR_NAMES.get(name, name) for name in names)
    if len(ranks) == 4:
        return ModelSpec(head="zoo_ssd", classes=classes, image_size=(width, height), stretch=True)
    return ModelSpec(
        head="ultralytics", classes=classes, image_size=(width, height), input_range=(0, 1)
    )


def read_label_file(path: Path) -> tuple[str, ...]:
    """A class a line, perhaps after its index."""
    names = {}
    for position, (_, words) in enumerate(read_rows(path)):
        numbered = len(words) > 1 and words[0].rstrip(":").isdecimal()
        index = int(words[0].rstrip(":")) if numbered else position
        names[index] = " ".join(words[numbered:]).lower()
    if not names:
        raise InputError(f"{path}: no labels")
    return tuple(names.get(index, "") for index in range(max(names) + 1))


def decode_zoo_ssd(outputs: Sequence[Array], spec: ModelSpec, min_score: float) -> Candidates:
    """The outputs' order differs by TensorFlow version, so each is known by its content."""
    boxes = next(output for output in outputs if output.ndim == 2)
    count = int(next(output for output in outputs if output.ndim == 0))
    lists = [output[:count] for output in outputs if output.ndim == 1]
    scores, classes = sorted(lists, key=lambda values: bool((values == np.rint(values)).all()))
    boxes = boxes[:count, [1, 0, 3, 2]] * np.tile(spec.image_size, 2)
    return Candidates(boxes, classes.astype(int), scores).take(scores >= min_score)


def decode_ultralytics(outputs: Sequence[Array], spec: ModelSpec, min_score: float) -> Candidates:
    """One (4 + classes, places) table: centre and size from 0 to 1, then each class's score."""
    table = outputs[0]
    classes, places = np.nonzero(table[4:] >= min_score)
    middles, sizes = (table[rows, places].T * spec.image_size for rows in (np.s_[:2], np.s_[2:4]))
    boxes = np.hstack([middles - sizes / 2, middles + sizes / 2])
    return Candidates(boxes, classes, table[4 + classes, places])
