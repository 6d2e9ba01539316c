"""What the losses share."""

import tensorflow as tf

from mlsf_tools.training.designs.layers import Tensor


def overlap(middles: Tensor, sizes: Tensor, boxes: Tensor) -> tuple[Tensor, Tensor]:
    """The IoU and the generalised IoU of each predicted box with its true one."""
    low, high = middles - sizes / 2, middles + sizes / 2
    true_low, true_high = boxes[..., :2], boxes[..., 2:]
    shared = _area(tf.maximum(low, true_low), tf.minimum(high, true_high))
    union = _area(low, high) + _area(true_low, true_high) - shared
    hull = _area(tf.minimum(low, true_low), tf.maximum(high, true_high))
    return shared / union, shared / union - (hull - union) / hull


def _area(low: Tensor, high: Tensor) -> Tensor:
    sides = tf.maximum(high - low, 0.0)
    return sides[..., 0] * sides[..., 1]


def positive_count(classes: Tensor) -> Tensor:
    """The floor keeps a few objects from being weighted as a whole batch."""
    return tf.maximum(tf.reduce_sum(tf.cast(classes >= 0, tf.float32)), 32.0)
