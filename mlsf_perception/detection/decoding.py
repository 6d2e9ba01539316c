"""From a network's output tensors to candidate boxes in the pixels of its input.

Our own networks give a grid of logits, then one of boxes, for each level from the finest.
"""

from collections.abc import Sequence

import numpy as np

from mlsf_core.types import Array
from mlsf_perception.detection.box_coding import anchor_grid, decode_anchored, decode_boxes
from mlsf_perception.detection.foreign import decode_ultralytics, decode_zoo_ssd
from mlsf_perception.detection.model_spec import ModelSpec
from mlsf_perception.detection.suppression import Candidates


def decode(outputs: Sequence[Array], spec: ModelSpec, min_score: float) -> Candidates:
    decoders = {"dense": _dense, "zoo_ssd": decode_zoo_ssd, "ultralytics": decode_ultralytics}
    found = decoders.get(spec.head, _anchored)(outputs, spec, min_score)
    wanted = {kind for kind, name in enumerate(spec.classes) if name}
    return found.take(np.array([kind in wanted for kind in found.classes.tolist()], bool))


def _dense(outputs: Sequence[Array], spec: ModelSpec, min_score: float) -> Candidates:
    levels, least = [], _logit(min_score)
    for logits, values in zip(outputs[::2], outputs[1::2], strict=True):
        places = np.unravel_index((logits >= least).ravel().nonzero()[0], logits.shape)
        strides = np.full(len(places[0]), spec.image_size[0] / logits.shape[1])
        levels.append((*places, strides, values[places[:2]], logits[places]))
    rows, columns, classes, strides, values, logits = map(np.concatenate, zip(*levels, strict=True))
    centres = (np.array([columns, rows]) + 0.5) * strides
    return Candidates(decode_boxes(values, centres.T, strides[:, None]), classes, _sigmoid(logits))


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


def _logit(probability: float) -> np.float64:
    with np.errstate(divide="ignore"):
        return np.float64(np.log(probability) - np.log1p(-probability))


def _sigmoid(logits: Array) -> Array:
    return np.asarray(np.exp(-np.logaddexp(0, -logits)))


def _softmax(logits: Array) -> Array:
    """Along each row."""
    powers = np.exp(logits - logits.max(axis=1, keepdims=True))
    return np.asarray(powers / powers.sum(axis=1, keepdims=True))
