"""MLSF: a pretrained tower for each sensor, fused at three levels under a single-shot head."""

from typing import Any

import keras
from keras import layers

from mlsf_perception.detection.box_coding import NEUTRAL, STRIDES
from mlsf_tools.training.designs import bottlenecks
from mlsf_tools.training.designs.layers import (
    PRIOR_LOGIT,
    Doubled,
    Tensor,
    Weights,
    activate,
    conv,
    fusion_layer,
    output_layer,
)
from mlsf_tools.training.designs.mobilenet import HALVING_BLOCKS, tower

_WIDTH = 64
_HEAD_DEPTH = 2


def build_mlsf(camera_weights: Weights, lidar_weights: Weights, classes: int) -> keras.Model:
    """Takes an image and a depth map of half its size, both from -1 to 1, of any extent."""
    image = keras.Input((None, None, 3), name="image")
    depth = keras.Input((None, None, 3), name="depth")
    if bottlenecks.has_bottlenecks(camera_weights):
        camera = bottlenecks.tower(image, camera_weights, "camera")
    else:
        camera = tower(image, camera_weights, "camera", HALVING_BLOCKS)
    lidar = tower(depth, lidar_weights, "lidar", HALVING_BLOCKS[1:])
    head = Head(classes)
    outputs: dict[str, Any] = {}
    coarser = None
    for stride, seen, ranged in reversed(list(zip(STRIDES, camera, lidar, strict=True))):
        seen = conv(seen, _WIDTH, f"reduce_camera{stride}")
        ranged = conv(ranged, _WIDTH // 2, f"reduce_lidar{stride}")
        features = list(fusion_layer(seen, ranged, _separable, f"fusion{stride}"))
        if coarser is not None:
            features.append(Doubled()(coarser))
        coarser = conv(layers.Concatenate()(features), _WIDTH, f"merge{stride}")
        coarser = _separable(coarser, f"smooth{stride}")
        outputs |= head(coarser, stride)
    return keras.Model({"image": image, "depth": depth}, outputs, name="mlsf")


class Head:
    """A logit for each class and a box, for every cell. The levels share its filters, so that
    a few near pedestrians also teach the level that finds far ones."""

    def __init__(self, classes: int) -> None:
        self._branches = {
            "scores": _branch("scores", output_layer(classes, PRIOR_LOGIT, None, "scores")),
            "boxes": _branch("boxes", output_layer(4, NEUTRAL, "relu6", "boxes")),
        }

    def __call__(self, features: Tensor, stride: int) -> dict[str, Tensor]:
        outputs = {}
        for kind, (*hidden, output) in self._branches.items():
            x = features
            for depthwise, pointwise in hidden:
                x = activate(pointwise(depthwise(x)), f"{pointwise.name}_at{stride}")
            outputs[f"{kind}{stride}"] = output(x)
        return outputs


def _depthwise(name: str) -> layers.Layer:
    return layers.DepthwiseConv2D(3, padding="same", use_bias=False, name=f"{name}_dw")


def _separable(x: Tensor, name: str) -> Tensor:
    return conv(_depthwise(name)(x), _WIDTH, name)


def _branch(name: str, output: layers.Layer) -> list[Any]:
    names = [f"{name}_hidden{i}" for i in range(_HEAD_DEPTH)]
    hidden = [(_depthwise(n), layers.Conv2D(_WIDTH, 1, use_bias=False, name=n)) for n in names]
    return [*hidden, output]
