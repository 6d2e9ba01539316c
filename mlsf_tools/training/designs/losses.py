"""The parts that the networks' losses share."""

from collections.abc import Mapping

import keras
import tensorflow as tf

from mlsf_tools.training.designs.layers import Tensor, output_strides

_MIN_POSITIVES = 32.0


def flatten_levels(outputs: Mapping[str, Tensor], kind: str, channels: int) -> Tensor:
    """All levels' "scores" or "boxes" as one (batch, predictions, channels) tensor.

    The predictions are ordered by level, row, column and anchor, as the targets are.
    """
    grids = [outputs[f"{kind}{stride}"] for stride in output_strides(outputs)]
    shape = (keras.ops.shape(grids[0])[0], -1, channels)
    return keras.ops.concatenate([keras.ops.reshape(grid, shape) for grid in grids], axis=1)


def positive_count(classes: Tensor) -> Tensor:
    """The number of predictions that should find an object, by which the losses are divided.

    It has a lower limit, so that a batch with very few objects does not give each a huge weight.
    """
    return tf.maximum(tf.reduce_sum(tf.cast(classes >= 0, tf.float32)), _MIN_POSITIVES)


def iou_and_giou(centres: Tensor, sizes: Tensor, true_boxes: Tensor) -> tuple[Tensor, Tensor]:
    """The IoU and the generalised IoU of each predicted box with its true one."""
    low, high = centres - sizes / 2, centres + sizes / 2
    true_low, true_high = true_boxes[..., :2], true_boxes[..., 2:]
    intersection = _area(tf.maximum(low, true_low), tf.minimum(high, true_high))
    union = _area(low, high) + _area(true_low, true_high) - intersection
    hull = _area(tf.minimum(low, true_low), tf.maximum(high, true_high))
    return intersection / union, intersection / union - (hull - union) / hull


def _area(low: Tensor, high: Tensor) -> Tensor:
    sides = tf.maximum(high - low, 0.0)
    return sides[..., 0] * sides[..., 1]
