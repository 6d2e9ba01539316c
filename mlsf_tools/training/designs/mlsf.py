"""The shipped MLSF: a tower for each sensor, fused at three levels under an anchor-free head.

Classes are trained by quality focal loss, and boxes by generalised IoU. A cell's score is trained
towards the IoU of its own box, so that scores rank boxes by how well they fit.
"""

from collections.abc import Mapping
from typing import Any

import keras
import tensorflow as tf
from keras import layers

from mlsf_core.types import Array
from mlsf_perception.detection.box_coding import (
    NEUTRAL,
    NEUTRAL_SIZE,
    OFFSET_GAIN,
    SIZE_GAIN,
    STRIDES,
)
from mlsf_perception.detection.model_spec import ModelSpec
from mlsf_tools.training.designs.layers import (
    PRIOR_LOGIT,
    Doubled,
    Tensor,
    conv,
    fusion_layer,
    norm_and_relu,
    output_layer,
)
from mlsf_tools.training.designs.losses import flatten_levels, iou_and_giou, positive_count
from mlsf_tools.training.designs.targets import cell_targets
from mlsf_tools.training.designs.towers import (
    HALVING_BLOCKS,
    Weights,
    bottleneck_tower,
    has_bottlenecks,
    mobilenet_tower,
)
from mlsf_tools.training.examples.sample import CLASSES, IGNORED, Sample

_WIDTH = 64  # channels
_HEAD_DEPTH = 2  # hidden layers
_CLASS_WEIGHT, _BOX_WEIGHT = 2.0, 2.5


class Mlsf:
    def __init__(self, size: tuple[int, int], camera: Weights, lidar: Weights) -> None:
        half = (size[0] // 2, size[1] // 2)
        self.spec = ModelSpec(classes=CLASSES, image_size=size, depth_size=half, framing="horizon")
        self._camera_weights, self._lidar_weights = camera, lidar

    def build(self) -> keras.Model:
        image = keras.Input((None, None, 3), name="image")
        depth = keras.Input((None, None, 3), name="depth")
        if has_bottlenecks(self._camera_weights):
            camera_levels = bottleneck_tower(image, self._camera_weights, "camera")
        else:
            camera_levels = mobilenet_tower(image, self._camera_weights, "camera", HALVING_BLOCKS)
        # The depth map has half the image's size, so its tower halves once less.
        lidar_levels = mobilenet_tower(depth, self._lidar_weights, "lidar", HALVING_BLOCKS[1:])
        levels = list(zip(STRIDES, camera_levels, lidar_levels, strict=True))

        # A feature pyramid: each level merges its fused features with the next coarser level's.
        head = _Head()
        outputs: dict[str, Tensor] = {}
        merged = None
        for stride, camera, lidar in reversed(levels):
            camera = conv(camera, _WIDTH, f"reduce_camera{stride}")
            lidar = conv(lidar, _WIDTH // 2, f"reduce_lidar{stride}")
            features = list(fusion_layer(camera, lidar, _separable_conv, f"fusion{stride}"))
            if merged is not None:
                features.append(Doubled()(merged))
            merged = conv(layers.Concatenate()(features), _WIDTH, f"merge{stride}")
            merged = _separable_conv(merged, f"smooth{stride}")
            outputs |= head(merged, stride)
        return keras.Model({"image": image, "depth": depth}, outputs, name="mlsf")

    def targets(self, samples: list[Sample]) -> dict[str, Array]:
        return cell_targets(samples)

    def loss(
        self, outputs: Mapping[str, Tensor], targets: Mapping[str, Tensor]
    ) -> dict[str, Tensor]:
        logits = flatten_levels(outputs, "scores", len(CLASSES))
        values = flatten_levels(outputs, "boxes", 4)
        strides, classes = targets["strides"][:, None], targets["classes"]
        centres = targets["centres"] + (values[..., :2] - NEUTRAL) * OFFSET_GAIN * strides
        sizes = tf.exp((values[..., 2:] - NEUTRAL) * SIZE_GAIN) * NEUTRAL_SIZE * strides
        iou, giou = iou_and_giou(centres, sizes, targets["boxes"])

        target_scores = tf.one_hot(classes, len(CLASSES)) * tf.stop_gradient(iou)[..., None]
        entropy = tf.nn.sigmoid_cross_entropy_with_logits(target_scores, logits)
        focal = tf.reduce_sum(entropy * tf.square(tf.sigmoid(logits) - target_scores), axis=-1)
        class_loss = tf.reduce_sum(tf.where(classes != IGNORED, focal, 0))
        box_loss = tf.reduce_sum(tf.where(classes >= 0, 1 - giou, 0))
        per_positive = 1 / positive_count(classes)
        return {
            "classes": _CLASS_WEIGHT * per_positive * class_loss,
            "boxes": _BOX_WEIGHT * per_positive * box_loss,
        }


class _Head:
    """Predicts a logit for each class, and a box, at every cell.

    All levels share its filters, so that a few near pedestrians also train the level that finds
    far ones. Each level has its own batch norm.
    """

    def __init__(self) -> None:
        self._branches = {
            "scores": _branch("scores", output_layer(len(CLASSES), PRIOR_LOGIT, None, "scores")),
            "boxes": _branch("boxes", output_layer(4, NEUTRAL, "relu6", "boxes")),
        }

    def __call__(self, features: Tensor, stride: int) -> dict[str, Tensor]:
        outputs = {}
        for kind, (*hidden, output) in self._branches.items():
            x = features
            for depthwise, pointwise in hidden:
                x = norm_and_relu(pointwise(depthwise(x)), f"{pointwise.name}_at{stride}")
            outputs[f"{kind}{stride}"] = output(x)
        return outputs


def _branch(name: str, output: layers.Layer) -> list[Any]:
    """One branch of the head: pairs of a depthwise and a pointwise layer, and then `output`."""
    names = [f"{name}_hidden{i}" for i in range(_HEAD_DEPTH)]
    hidden = [(_depthwise(n), layers.Conv2D(_WIDTH, 1, use_bias=False, name=n)) for n in names]
    return [*hidden, output]


def _separable_conv(x: Tensor, name: str) -> Tensor:
    return conv(_depthwise(name)(x), _WIDTH, name)


def _depthwise(name: str) -> layers.Layer:
    return layers.DepthwiseConv2D(3, padding="same", use_bias=False, name=f"{name}_dw")
