"""A camera tower of inverted bottlenecks, as in Yolo-Fastest, with batch norm folded in."""

import itertools

from keras import layers

from mlsf_perception.detection.box_coding import STRIDES
from mlsf_tools.training.designs.layers import Tensor, Weights, pretrained


def has_bottlenecks(weights: Weights) -> bool:
    return "expand1.weight" in weights


def tower(x: Tensor, weights: Weights, name: str) -> list[Tensor]:
    """The last features at each of the head's strides.

    `weights` has `conv0`, then `expand1`, `dw1`, `pw1` and so on, and each block's `dw1.stride`.
    """
    x, stride, taps = pretrained(x, weights, name, "conv0", 2), 2, {}
    for block in itertools.takewhile(lambda n: f"dw{n}.weight" in weights, itertools.count(1)):
        step = int(weights[f"dw{block}.stride"])
        inner = pretrained(x, weights, name, f"expand{block}")
        inner = pretrained(inner, weights, name, f"dw{block}", step)
        inner = pretrained(inner, weights, name, f"pw{block}", activation=None)
        x = layers.Add()([x, inner]) if step == 1 and x.shape[-1] == inner.shape[-1] else inner
        stride *= step
        taps[stride] = x
    return [taps[stride] for stride in STRIDES]
