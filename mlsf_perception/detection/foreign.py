"""Recognises and decodes off-the-shelf detectors: Coral's SSDs and the YOLO family's exports."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any, Literal

import numpy as np

from mlsf_core.errors import InputError
from mlsf_core.files import read_rows
from mlsf_core.types import CAR, CYCLIST, PEDESTRIAN, Array
from mlsf_perception.detection.box_coding import STRIDES, cell_centres
from mlsf_perception.detection.model_spec import ModelSpec
from mlsf_perception.detection.suppression import Candidates

# Both of COCO's lists, of 80 and of 90 classes, begin with these. The rest are not road users.
_COCO = ("person", "bicycle", "car", "motorcycle", "", "bus", "", "truck")
_COCO_CLASSES = 80
_OUR_NAMES = {"person": PEDESTRIAN, "bicycle": CYCLIST, "van": CAR, "n/a": "", "???": ""}
# The sets of strides that YOLO models use.
_PYRAMIDS = (STRIDES, (16, 32), (*STRIDES, 64), (4, *STRIDES))
_ANCHORS_PER_CELL = 3
# A table with more rows is not one of boxes after suppression.
_MAX_FINAL_BOXES = 1000
# Boxes come either normalised to the input's size or in pixels. No normalised coordinate is this
# large, and a table in pixels always has one that is.
_MAX_NORMALISED = 8.0


def infer_spec(
    model: Path, inputs: Sequence[Any], outputs: Sequence[Any], labels: str
) -> ModelSpec:
    """Recognises a model by the shapes of its input and output tensors."""
    shape = [int(side) for side in inputs[0]["shape"]]
    shapes = [[int(side) for side in output["shape"]] for output in outputs]
    names = read_label_file(Path(labels)) if labels else _COCO
    classes = tuple(_OUR_NAMES.get(name, name) for name in names)
    if len(inputs) == 1 and len(shape) == 4 and 3 in (shape[1], shape[3]):
        height, width = shape[2:] if shape[1] == 3 else shape[1:3]
        common: dict[str, Any] = {"classes": classes, "image_size": (width, height)}
        if sorted(map(len, shapes)) == [1, 2, 2, 3]:
            return ModelSpec(head="zoo_ssd", stretch=True, **common)
        count = len(names) if labels else _COCO_CLASSES
        match _yolo_kind(shapes, (width, height), count):
            case "yolox":
                return ModelSpec(head="yolox", input_range=(0, 255), bgr=True, **common)
            case "ultralytics" | "yolov5" | "end_to_end" as head:
                return ModelSpec(head=head, input_range=(0, 1), **common)
    raise InputError(
        f"{model}: not a detector of a known kind: it takes {shape} and gives "
        f"{', '.join(map(str, shapes))} (known are those of `mlsf export`, an SSD with its "
        "post-processing, Ultralytics' exports, and YOLOX with a label for each class)"
    )


def _yolo_kind(
    shapes: list[list[int]], size: tuple[int, int], classes: int
) -> Literal["ultralytics", "yolov5", "yolox", "end_to_end"] | None:
    """Tells the YOLO variants apart by which axis of their one output counts the grids' cells."""
    if [len(shape) for shape in shapes] != [3]:
        return None
    _, rows, columns = shapes[0]
    cells = [sum(-(-size[0] // s) * -(-size[1] // s) for s in levels) for levels in _PYRAMIDS]
    if rows > 4 and columns in cells:
        return "ultralytics"
    if columns > 5 and rows / _ANCHORS_PER_CELL in cells:
        return "yolov5"
    if rows == cells[0]:
        return "yolox" if columns == 5 + classes else None
    return "end_to_end" if columns == 6 and rows <= _MAX_FINAL_BOXES else None


def read_label_file(path: Path) -> tuple[str, ...]:
    """Reads a file with one class on each line, which may begin with the class's index."""
    names = {}
    for position, (_, words) in enumerate(read_rows(path)):
        numbered = len(words) > 1 and words[0].rstrip(":").isdecimal()
        index = int(words[0].rstrip(":")) if numbered else position
        names[index] = " ".join(words[numbered:]).lower()
    if not names:
        raise InputError(f"{path}: no labels")
    return tuple(names.get(index, "") for index in range(max(names) + 1))


def decode_zoo_ssd(outputs: Sequence[Array], spec: ModelSpec, min_score: float) -> Candidates:
    """The outputs' order differs between TensorFlow versions, so each is told by its content."""
    boxes = next(output for output in outputs if output.ndim == 2)
    count = int(next(output for output in outputs if output.ndim == 0))
    lists = [output[:count] for output in outputs if output.ndim == 1]
    # The classes are the list that holds only whole numbers.
    scores, classes = sorted(lists, key=lambda values: bool((values == np.rint(values)).all()))
    boxes = boxes[:count, [1, 0, 3, 2]] * np.tile(spec.image_size, 2)
    return Candidates(boxes, classes.astype(int), scores).take(scores >= min_score)


def decode_ultralytics(outputs: Sequence[Array], spec: ModelSpec, min_score: float) -> Candidates:
    """One (4 + classes, boxes) table: centre and size, then each class's score."""
    table = outputs[0].T
    return _above_min_score(_in_pixels(table[:, :4], spec), table[:, 4:], min_score)


def decode_yolov5(outputs: Sequence[Array], spec: ModelSpec, min_score: float) -> Candidates:
    """One (boxes, 5 + classes) table: centre, size, confidence, then each class's score."""
    table = outputs[0]
    return _above_min_score(_in_pixels(table[:, :4], spec), table[:, 4:5] * table[:, 5:], min_score)


def decode_yolox(outputs: Sequence[Array], spec: ModelSpec, min_score: float) -> Candidates:
    """Like YOLOv5's table, but with offsets from each cell's corner and log sizes, in strides."""
    table, (width, height) = outputs[0], spec.image_size
    if table[:, 0].max() > width / 2:
        raise InputError("its output has YOLOX's shape, but boxes in pixels: an unknown layout")
    levels = [cell_centres(-(-height // s), -(-width // s), 1) - 0.5 for s in STRIDES]
    strides = np.repeat(STRIDES, [len(level) for level in levels])[:, None]
    boxes = np.hstack([table[:, :2] + np.vstack(levels), np.exp(table[:, 2:4])]) * strides
    return _above_min_score(boxes, table[:, 4:5] * table[:, 5:], min_score)


def decode_end_to_end(outputs: Sequence[Array], spec: ModelSpec, min_score: float) -> Candidates:
    """One row for each final box: its corners, its score and its class."""
    table = outputs[0]
    found = Candidates(
        _in_pixels(table[:, :4], spec), np.rint(table[:, 5]).astype(int), table[:, 4]
    )
    return found.take(found.scores >= min_score)


def _in_pixels(boxes: Array, spec: ModelSpec) -> Array:
    return boxes if boxes.max() > _MAX_NORMALISED else boxes * np.tile(spec.image_size, 2)


def _above_min_score(centred: Array, scores: Array, min_score: float) -> Candidates:
    """The candidates from (boxes, 4) centres and sizes, and (boxes, classes) scores."""
    rows, classes = np.nonzero(scores >= min_score)
    middles, sizes = centred[rows, :2], centred[rows, 2:]
    boxes = np.hstack([middles - sizes / 2, middles + sizes / 2])
    return Candidates(boxes, classes, scores[rows, classes])
