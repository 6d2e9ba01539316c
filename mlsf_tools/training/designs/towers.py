"""The towers: the pretrained backbones that compute features from the image and the depth map.

A tower is a MobileNetV1, or a chain of inverted bottlenecks as in Yolo-Fastest. Its weights have
batch norm folded in, and determine the width of each layer.
"""

import itertools
import zipfile
from collections.abc import Mapping
from pathlib import Path

import keras
import numpy as np
from keras import layers

from mlsf_core.errors import InputError
from mlsf_core.types import Array
from mlsf_perception.detection.box_coding import STRIDES
from mlsf_tools.training.designs.layers import Tensor

Weights = Mapping[str, Array]
"""For each layer of a tower, `LAYER.weight` as (out, in, height, width) and `LAYER.bias`."""

TOWERS = ("camera", "lidar")
"""The names of a tower's layers start with one of these."""
MOBILENET_BLOCKS = 13
"""Block n is a depthwise layer `dw<n>` and a pointwise layer `pw<n>`. `conv0` comes before them."""
HALVING_BLOCKS = (2, 4, 6, 12)
"""The MobileNet blocks that halve the resolution."""
OUTPUT_BLOCKS = (5, 11, 13)
"""The MobileNet blocks whose features leave the tower: the last ones at strides 8, 16 and 32."""

_MOBILENET_LAYERS = (
    "conv0",
    *(f"{kind}{block}" for block in range(1, MOBILENET_BLOCKS + 1) for kind in ("dw", "pw")),
)
_KERAS_WIDTHS = {f"imagenet:{width}": width for width in (0.25, 0.5, 0.75, 1.0)}


def mobilenet_tower(
    x: Tensor, weights: Weights, name: str, halving_blocks: tuple[int, ...]
) -> list[Tensor]:
    """Builds a MobileNetV1 on `x`, and returns the features of its `OUTPUT_BLOCKS`."""
    x = _pretrained(x, weights, name, "conv0", stride=2)
    features = []
    for block in range(1, MOBILENET_BLOCKS + 1):
        x = _pretrained(x, weights, name, f"dw{block}", stride=2 if block in halving_blocks else 1)
        x = _pretrained(x, weights, name, f"pw{block}")
        if block in OUTPUT_BLOCKS:
            features.append(x)
    return features


def bottleneck_tower(x: Tensor, weights: Weights, name: str) -> list[Tensor]:
    """Builds a chain of inverted bottlenecks on `x`, and returns its last features at `STRIDES`.

    After `conv0`, block n has the layers `expand<n>`, `dw<n>` and `pw<n>`, and a `dw<n>.stride`.
    """
    x, total_stride, features = _pretrained(x, weights, name, "conv0", stride=2), 2, {}
    for block in itertools.takewhile(lambda n: f"dw{n}.weight" in weights, itertools.count(1)):
        stride = int(weights[f"dw{block}.stride"])
        inner = _pretrained(x, weights, name, f"expand{block}")
        inner = _pretrained(inner, weights, name, f"dw{block}", stride)
        inner = _pretrained(inner, weights, name, f"pw{block}", activation=None)
        x = layers.Add()([x, inner]) if stride == 1 and x.shape[-1] == inner.shape[-1] else inner
        total_stride *= stride
        features[total_stride] = x
    return [features[stride] for stride in STRIDES]


def has_bottlenecks(weights: Weights) -> bool:
    return "expand1.weight" in weights


def read_mobilenet(source: str) -> Weights:
    """Reads an .npz file, or downloads Keras' weights for a source such as "imagenet:0.5"."""
    if source in _KERAS_WIDTHS:
        try:
            model = keras.applications.MobileNet(
                (224, 224, 3), _KERAS_WIDTHS[source], include_top=False
            )
        except Exception as error:  # Keras raises the bare class for a failed download
            raise InputError(f"{source}: the download failed; name an .npz file") from error
        return fold_batch_norm(model)
    try:
        with np.load(Path(source)) as archive:
            weights = dict(archive)
    except (OSError, ValueError, TypeError, zipfile.BadZipFile) as error:
        raise InputError(f"{source}: not a readable .npz file of weights") from error
    for key in (f"{layer}.{part}" for layer in _MOBILENET_LAYERS for part in ("weight", "bias")):
        if key not in weights:
            raise InputError(f"{source}: not MobileNetV1 weights (no {key})")
    return weights


def fold_batch_norm(mobilenet: keras.Model) -> Weights:
    """The weights of Keras' MobileNet, with each batch norm folded into its convolution."""
    weights = {}
    for layer in _MOBILENET_LAYERS:
        name = "conv1" if layer == "conv0" else f"conv_{layer[:2]}_{layer[2:]}"
        norm = mobilenet.get_layer(f"{name}_bn")
        gamma, beta, mean, variance = norm.get_weights()
        gain = gamma / np.sqrt(variance + norm.epsilon)
        outputs_first = (2, 3, 0, 1) if layer.startswith("dw") else (3, 2, 0, 1)
        kernel = mobilenet.get_layer(name).get_weights()[0].transpose(outputs_first)
        weights[f"{layer}.weight"] = kernel * gain[:, None, None, None]
        weights[f"{layer}.bias"] = beta - mean * gain
    return weights


def _pretrained(
    x: Tensor,
    weights: Weights,
    tower: str,
    layer: str,
    stride: int = 1,
    activation: str | None = "relu6",
) -> Tensor:
    """Applies a new convolution that starts with the weights of `layer`."""
    kernel, bias = weights[f"{layer}.weight"], weights[f"{layer}.bias"]
    name = f"{tower}_{layer}"
    options = {"strides": stride, "padding": "same", "activation": activation, "name": name}
    if layer.startswith("dw"):
        convolution = layers.DepthwiseConv2D(3, **options)
        kernel = kernel.transpose(2, 3, 0, 1)
    else:
        convolution = layers.Conv2D(len(kernel), kernel.shape[2:], **options)
        kernel = kernel.transpose(2, 3, 1, 0)
    x = convolution(x)
    convolution.set_weights([kernel.astype(np.float32), bias.astype(np.float32)])
    return x
