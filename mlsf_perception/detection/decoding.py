"""From a network's output tensors to candidate boxes in the pixels of its input.

Our own networks give a grid of logits, then one of boxes, for each level from the finest.
"""

from collections.abc import Sequence
from math import inf, log

import numpy as np

from mlsf_core.types import Array
from mlsf_perception.detection.box_coding import anchor_grid, decode_anchored, decode_boxes
from mlsf_perception.detection.foreign import (
    decode_end_to_end,
    decode_ultralytics,
    decode_yolov5,
    decode_yolox,
    decode_zoo_ssd,
)
from mlsf_perception.detection.model_spec import ModelSpec
from mlsf_perception.detection.suppression import Candidates
from mlsf_perception.kernels import kernel, kernel_input


def decode(outputs: Sequence[Array], spec: ModelSpec, min_score: float) -> Candidates:
    decoders = {
        "dense": _dense,
        "zoo_ssd": decode_zoo_ssd,
        "ultralytics": decode_ultralytics,
        "yolov5": decode_yolov5,
        "yolox": decode_yolox,
        "end_to_end": decode_end_to_end,
    }
    found = decoders.get(spec.head, _anchored)(outputs, spec, min_score)
    kinds, names = found.classes.tolist(), spec.classes
    wanted = [0 <= kind < len(names) and bool(names[kind]) for kind in kinds]
    return found if all(wanted) else found.take(np.array(wanted))


def _dense(outputs: Sequence[Array], spec: ModelSpec, min_score: float) -> Candidates:
    least, width = _logit(min_score), spec.image_size[0]
    table = np.concatenate(
        [
            _proposals(
                kernel_input(logits, np.float32), kernel_input(values, np.float32), width, least
            )
            for logits, values in zip(outputs[::2], outputs[1::2], strict=True)
        ]
    )
    boxes = decode_boxes(table[:, :4], table[:, 4:6], table[:, 6:7])
    return Candidates(boxes, table[:, 7].astype(np.intp), table[:, 8])


@kernel
def _proposals(logits: Array, values: Array, width: int, least: float) -> Array:
    """For each logit from `least` up: its cell's values, centre and stride, its class and score."""
    flat, (_, columns, classes), count = logits.ravel(), logits.shape, 0
    for i in range(len(flat)):
        count += flat[i] >= least
    table, stride, found = np.empty((count, 9)), width / columns, 0
    for i in range(len(flat) if count else 0):
        if flat[i] >= least:
            (row, column), proposal = divmod(i // classes, columns), table[found]
            for k in range(4):
                proposal[k] = values[row, column, k]
            proposal[4], proposal[5], proposal[6] = (
                (column + 0.5) * stride,
                (row + 0.5) * stride,
                stride,
            )
            proposal[7], proposal[8] = i % classes, 1 / (1 + np.exp(-float(flat[i])))
            found += 1
    return table


def _anchored(outputs: Sequence[Array], spec: ModelSpec, min_score: float) -> Candidates:
    """An anchor's first logit is SSD's background class, or YOLO's confidence."""
    logits = np.vstack([grid.reshape(-1, len(spec.classes) + 1) for grid in outputs[::2]])
    values = np.vstack([grid.reshape(-1, 4) for grid in outputs[1::2]])
    if spec.head == "ssd":
        scores = _softmax(logits)[:, 1:]
    else:
        scores = _sigmoid(logits[:, :1]) * _sigmoid(logits[:, 1:])
    places, classes = np.nonzero(scores >= min_score)
    levels = sorted(spec.anchors.items())
    anchors = np.vstack([anchor_grid(spec.image_size, *level) for level in levels])
    boxes = decode_anchored(values[places], anchors[places])
    return Candidates(boxes, classes, scores[places, classes])


def _logit(probability: float) -> float:
    if not 0 < probability < 1:
        return inf if probability > 0 else -inf
    return log(probability / (1 - probability))


def _sigmoid(logits: Array) -> Array:
    return np.asarray(np.exp(-np.logaddexp(0, -logits)))


def _softmax(logits: Array) -> Array:
    """Along each row."""
    powers = np.exp(logits - logits.max(axis=1, keepdims=True))
    return np.asarray(powers / powers.sum(axis=1, keepdims=True))
