"""The shipped MLSF, trained by quality focal loss for classes and generalised IoU for boxes.

A cell's score is trained towards the IoU of its own box, so that scores rank boxes by their fit.
"""

from collections.abc import Mapping

import keras
import numpy as np
import tensorflow as tf

from mlsf_core.geometry import extent_of
from mlsf_core.types import Array
from mlsf_perception.detection.box_coding import NEUTRAL, NEUTRAL_SIZE, OFFSET_GAIN, SIZE_GAIN
from mlsf_perception.detection.model_spec import ModelSpec
from mlsf_tools.training.designs.layers import Tensor, flatten
from mlsf_tools.training.designs.losses import overlap, positive_count
from mlsf_tools.training.designs.mlsf_network import build_mlsf
from mlsf_tools.training.designs.mobilenet import Weights
from mlsf_tools.training.designs.targets import assign, grid
from mlsf_tools.training.examples.sample import CLASSES, IGNORED, Sample

_CLASS_WEIGHT, _BOX_WEIGHT = 2.0, 2.5


class Mlsf:
    def __init__(self, size: tuple[int, int], camera: Weights, lidar: Weights) -> None:
        half = (size[0] // 2, size[1] // 2)
        self.spec = ModelSpec(classes=CLASSES, image_size=size, depth_size=half, framing="horizon")
        self._backbones = (camera, lidar)

    def build(self) -> keras.Model:
        return build_mlsf(*self._backbones, len(CLASSES))

    def targets(self, samples: list[Sample]) -> dict[str, Array]:
        centres, strides = grid(extent_of(samples[0].image))
        classes, boxes = zip(*(assign(s, centres, strides) for s in samples), strict=True)
        return {
            "classes": np.stack(classes),
            "boxes": np.stack(boxes),
            "centres": centres.astype(np.float32),
            "strides": strides.astype(np.float32),
        }

    def loss(
        self, outputs: Mapping[str, Tensor], targets: Mapping[str, Tensor]
    ) -> dict[str, Tensor]:
        logits, values = flatten(outputs, "scores", len(CLASSES)), flatten(outputs, "boxes", 4)
        strides, classes = targets["strides"][:, None], targets["classes"]
        middles = targets["centres"] + (values[..., :2] - NEUTRAL) * OFFSET_GAIN * strides
        sizes = tf.exp((values[..., 2:] - NEUTRAL) * SIZE_GAIN) * NEUTRAL_SIZE * strides
        iou, generalised = overlap(middles, sizes, targets["boxes"])

        wanted = tf.one_hot(classes, len(CLASSES)) * tf.stop_gradient(iou)[..., None]
        entropy = tf.nn.sigmoid_cross_entropy_with_logits(wanted, logits)
        focal = tf.reduce_sum(entropy * tf.square(tf.sigmoid(logits) - wanted), axis=-1)
        weight = 1 / positive_count(classes)
        return {
            "classes": _CLASS_WEIGHT
            * weight
            * tf.reduce_sum(tf.where(classes != IGNORED, focal, 0)),
            "boxes": _BOX_WEIGHT
            * weight
            * tf.reduce_sum(tf.where(classes >= 0, 1 - generalised, 0)),
        }
