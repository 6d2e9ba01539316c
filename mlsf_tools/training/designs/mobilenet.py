"""MobileNetV1 with batch norm folded in, as wide as its weights are: `conv0`, `dw1` to `pw13`."""

import zipfile
from pathlib import Path

import keras
import numpy as np

from mlsf_core.errors import InputError
from mlsf_core.types import Array
from mlsf_tools.training.designs.layers import Tensor, Weights, pretrained

TOWERS = ("camera", "lidar")
BLOCKS = 13
HALVING_BLOCKS = (2, 4, 6, 12)
TAPPED_BLOCKS = (5, 11, 13)  # the last at strides 8, 16 and 32
LAYERS = ("conv0", *(f"{kind}{n}" for n in range(1, BLOCKS + 1) for kind in ("dw", "pw")))
_KERAS_WIDTHS = {f"imagenet:{width}": width for width in (0.25, 0.5, 0.75, 1.0)}


def tower(x: Tensor, weights: Weights, name: str, halving: tuple[int, ...]) -> list[Tensor]:
    """The features at the tapped blocks."""
    x = pretrained(x, weights, name, "conv0", stride=2)
    taps = []
    for block in range(1, BLOCKS + 1):
        x = pretrained(x, weights, name, f"dw{block}", stride=2 if block in halving else 1)
        x = pretrained(x, weights, name, f"pw{block}", stride=1)
        if block in TAPPED_BLOCKS:
            taps.append(x)
    return taps


def read_backbone(source: str) -> Weights:
    """From an .npz file, or for "imagenet:0.5" and the like from Keras' download."""
    if source in _KERAS_WIDTHS:
        try:
            model = keras.applications.MobileNet(
                (224, 224, 3), _KERAS_WIDTHS[source], include_top=False
            )
        except Exception as error:  # Keras raises the bare class for a failed download
            raise InputError(f"{source}: the download failed; name an .npz file") from error
        return fold_keras_mobilenet(model)
    try:
        with np.load(Path(source)) as archive:
            weights = dict(archive)
    except (OSError, ValueError, TypeError, zipfile.BadZipFile) as error:
        raise InputError(f"{source}: not a readable .npz file of weights") from error
    for key in (f"{layer}.{part}" for layer in LAYERS for part in ("weight", "bias")):
        if key not in weights:
            raise InputError(f"{source}: not MobileNetV1 weights (no {key})")
    return weights


def fold_keras_mobilenet(model: keras.Model) -> Weights:
    weights = {}
    for layer in LAYERS:
        name = "conv1" if layer == "conv0" else f"conv_{layer[:2]}_{layer[2:]}"
        norm = model.get_layer(f"{name}_bn")
        gamma, beta, mean, variance = norm.get_weights()
        gain = gamma / np.sqrt(variance + norm.epsilon)
        kernel = _outputs_first(model.get_layer(name).get_weights()[0], layer)
        weights[f"{layer}.weight"] = kernel * gain[:, None, None, None]
        weights[f"{layer}.bias"] = beta - mean * gain
    return weights


def tower_weights(model: keras.Model, name: str) -> dict[str, Array]:
    """The weights of a model's tower, in the form that `tower` takes."""
    weights = {}
    for layer in LAYERS:
        kernel, weights[f"{layer}.bias"] = model.get_layer(f"{name}_{layer}").get_weights()
        weights[f"{layer}.weight"] = _outputs_first(kernel, layer)
    return weights


def _outputs_first(kernel: Array, layer: str) -> Array:
    return kernel.transpose((2, 3, 0, 1) if layer.startswith("dw") else (3, 2, 0, 1))
