"""From a network's output tensors to candidate boxes in the pixels of its input.

Our own networks give a grid of logits, then one of boxes, for each level from the finest.
"""

from collections.abc import Sequence

import numpy as np
from scipy.special import expit, logit, softmax

from mlsf_core.types import Array
from mlsf_perception.detection.box_coding import anchor_grid, decode_anchored, decode_boxes
from mlsf_perception.detection.foreign import decode_ultralytics, decode_zoo_ssd
from mlsf_perception.detection.model_spec import ModelSpec
from mlsf_perception.detection.suppression import Candidates


def decode(outputs: Sequence[Array], spec: ModelSpec, min_score: float) -> Candidates:
    decoders = {"dense": _dense, "zoo_ssd": decode_zoo_ssd, "ultralytics": decode_ultralytics}
    found = decoders.get(spec.head, _anchored)(outputs, spec, min_score)
    return found.take(np.isin(found.classes, [i for i, name in enumerate(spec.classes) if name]))


def _dense(outputs: Sequence[Array], spec: ModelSpec, min_score: float) -> Candidates:
    levels = []
    for logits, values in zip(outputs[::2], outputs[1::2], strict=True):
        stride = spec.image_size[0] / logits.shape[1]
        rows, columns, classes = np.unravel_index(
            np.flatnonzero(logits >= logit(min_score)), logits.shape
        )
        centres = (np.column_stack([columns, rows]) + 0.5) * stride
        boxes = decode_boxes(values[rows, columns], centres, stride)
        levels.append((boxes, classes, expit(logits[rows, columns, classes])))
    return Candidates(*(np.concatenate(values) for values in zip(*levels, strict=True)))


def _anchored(outputs: Sequence[Array], spec: ModelSpec, min_score: float) -> Candidates:
    """An anchor's first logit is SSD's background class, or YOLO's confidence."""
    logits = np.vstack([grid.reshape(-1, len(spec.classes) + 1) for grid in outputs[::2]])
    values = np.vstack([grid.reshape(-1, 4) for grid in outputs[1::2]])
    if spec.head == "ssd":
        scores = softmax(logits, axis=1)[:, 1:]
    else:
        scores = expit(logits[:, :1]) * expit(logits[:, 1:])
    places, classes = np.nonzero(scores >= min_score)
    levels = sorted(spec.anchors.items())
    anchors = np.vstack([anchor_grid(spec.image_size, *level) for level in levels])
    boxes = decode_anchored(values[places], anchors[places])
    return Candidates(boxes, classes, scores[places, classes])
