"""The FDA paper's light camera network: a small residual backbone, two levels, YOLOv3's loss."""

from collections.abc import Mapping

import keras
import numpy as np
import tensorflow as tf
from keras import layers

from mlsf_core.types import Array
from mlsf_perception.detection.box_coding import ANCHOR_GAIN, NEUTRAL
from mlsf_perception.detection.model_spec import ModelSpec
from mlsf_tools.training.designs.anchors import anchor_targets, cluster_shapes
from mlsf_tools.training.designs.layers import (
    PRIOR_LOGIT,
    Doubled,
    Tensor,
    conv,
    flatten,
    output_layer,
)
from mlsf_tools.training.designs.losses import overlap, positive_count
from mlsf_tools.training.examples.sample import CLASSES, IGNORED, Sample

# By stride. Most road users are small, so the finer level gets more shapes.
_ANCHORS = {16: 4, 32: 2}
_BOX_WEIGHT = 1.5
# The largest factor between the sides of an object and those of an anchor that answers for it.
_MAX_MISFIT = 2.0
_REACH = 14.0  # pixels from the object's centre, so that the nearest two or three cells answer


class Light:
    def __init__(self, size: tuple[int, int], boxes: Array) -> None:
        """`boxes` are typical of the training data, in input pixels."""
        shapes = iter(cluster_shapes(boxes, sum(_ANCHORS.values())))
        anchors = {stride: tuple(next(shapes) for _ in range(n)) for stride, n in _ANCHORS.items()}
        self.spec = ModelSpec(
            head="yolo", classes=CLASSES, anchors=anchors, image_size=size, framing="horizon"
        )

    def build(self) -> keras.Model:
        image = keras.Input((None, None, 3), name="image")
        x = conv(image, 16, "stem", size=3, stride=4)
        taps = []
        for width in (32, 64, 128):
            x = conv(x, width, f"halve{width}", size=3, stride=2)
            for block in range(2):
                inner = conv(x, width, f"residual{width}_{block}a", size=3)
                x = layers.Add()([x, conv(inner, width, f"residual{width}_{block}b", size=3)])
            taps.append(x)
        coarse = conv(taps[2], 64, "pyramid32")
        fine = conv(layers.Concatenate()([taps[1], Doubled()(coarse)]), 96, "pyramid16")
        outputs = {}
        for (stride, count), features in zip(_ANCHORS.items(), (fine, coarse), strict=True):
            hidden = conv(features, 96, f"head{stride}", size=3)
            bias = np.tile([PRIOR_LOGIT, *np.zeros(len(CLASSES))], count).tolist()
            scores, boxes = f"scores{stride}", f"boxes{stride}"
            outputs[scores] = output_layer(len(bias), bias, None, scores)(hidden)
            outputs[boxes] = output_layer(4 * count, NEUTRAL, "relu6", boxes)(hidden)
        return keras.Model({"image": image}, outputs, name="light")

    def targets(self, samples: list[Sample]) -> dict[str, Array]:
        return anchor_targets(samples, self.spec, _near_and_alike)

    def loss(
        self, outputs: Mapping[str, Tensor], targets: Mapping[str, Tensor]
    ) -> dict[str, Tensor]:
        logits, values = flatten(outputs, "scores", len(CLASSES) + 1), flatten(outputs, "boxes", 4)
        classes, anchors = targets["classes"], targets["anchors"]
        change = (values - NEUTRAL) * ANCHOR_GAIN
        middles = anchors[:, :2] + change[..., :2] * anchors[:, 2:]
        iou, _ = overlap(middles, tf.exp(change[..., 2:]) * anchors[:, 2:], targets["boxes"])

        def total(terms: Tensor, counted: Tensor) -> Tensor:
            return tf.reduce_sum(tf.where(counted, terms, 0)) / positive_count(classes)

        entropy = tf.nn.sigmoid_cross_entropy_with_logits
        confidence = tf.where(classes >= 0, tf.stop_gradient(iou), 0)
        naming = entropy(tf.one_hot(classes, len(CLASSES)), logits[..., 1:])
        # Absolute errors, where YOLOv3 squares them: squares stop caring before IoU 0.7.
        misplacement = tf.reduce_sum(tf.abs(values - targets["values"]), axis=-1)
        return {
            "confidence": total(entropy(confidence, logits[..., 0]), classes != IGNORED),
            "classes": total(tf.reduce_sum(naming, axis=-1), classes >= 0) / 2,
            "boxes": _BOX_WEIGHT * total(misplacement, classes >= 0),
        }


def _near_and_alike(box: Array, anchors: Array, iou: Array) -> Array:
    chosen = np.flatnonzero(iou > 0.1)
    centres, shapes = anchors[chosen, :2], anchors[chosen, 2:]
    alike = np.abs(np.log((box[2:] - box[:2]) / shapes)).max(axis=1) < np.log(_MAX_MISFIT)
    distances = np.hypot(*(centres - (box[:2] + box[2:]) / 2).T)
    near = distances < np.maximum(_REACH, 0.25 * shapes.min(axis=1))
    own = np.zeros(len(anchors), dtype=bool)
    own[chosen[alike & near]] = True
    return own
