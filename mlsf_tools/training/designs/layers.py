"""The parts that the networks share. All of them map to the Edge TPU."""

from collections.abc import Callable, Mapping
from typing import Any

import keras
import numpy as np
from keras import layers

from mlsf_core.types import Array

Tensor = Any
Weights = Mapping[str, Array]
"""For each layer of a tower, its `.weight` (out, in, height, width) and its `.bias`."""
PRIOR_LOGIT = -4.6  # one cell in a hundred starts out as an object


def activate(x: Tensor, name: str) -> Tensor:
    return layers.ReLU(6.0)(layers.BatchNormalization(momentum=0.97, name=f"{name}_norm")(x))


def conv(x: Tensor, width: int, name: str, size: int = 1, stride: int = 1) -> Tensor:
    return activate(layers.Conv2D(width, size, stride, "same", use_bias=False, name=name)(x), name)


def pretrained(
    x: Tensor,
    weights: Weights,
    tower: str,
    layer: str,
    stride: int = 1,
    activation: str | None = "relu6",
) -> Tensor:
    kernel, bias = weights[f"{layer}.weight"], weights[f"{layer}.bias"]
    options = {"strides": stride, "padding": "same", "activation": activation}
    if layer.startswith("dw"):
        made = layers.DepthwiseConv2D(3, name=f"{tower}_{layer}", **options)
        kernel = kernel.transpose(2, 3, 0, 1)
    else:
        made = layers.Conv2D(len(kernel), kernel.shape[2:], name=f"{tower}_{layer}", **options)
        kernel = kernel.transpose(2, 3, 1, 0)
    x = made(x)
    made.set_weights([kernel.astype(np.float32), bias.astype(np.float32)])
    return x


def fusion_layer(
    camera: Tensor, lidar: Tensor, mix: Callable[[Tensor, str], Tensor], name: str
) -> tuple[Tensor, Tensor]:
    """The MLSF paper's: `mix` both maps by a 3x3 filter, then fold the result back into each."""
    mixed = mix(layers.Concatenate()([camera, lidar]), f"{name}_mix")
    return (
        conv(layers.Concatenate()([camera, mixed]), camera.shape[-1], f"{name}_camera"),
        conv(layers.Concatenate()([lidar, mixed]), lidar.shape[-1], f"{name}_lidar"),
    )


def output_layer(width: int, bias: Any, activation: str | None, name: str) -> layers.Layer:
    return layers.Conv2D(
        width,
        1,
        activation=activation,
        kernel_initializer=keras.initializers.RandomNormal(stddev=0.01),
        bias_initializer=keras.initializers.Constant(bias),
        dtype="float32",
        name=name,
    )


@keras.saving.register_keras_serializable("mlsf")
class Doubled(layers.Layer):
    """Nearest-neighbour enlargement. UpSampling2D exports as TILE, which the Edge TPU lacks."""

    def call(self, x: Tensor) -> Tensor:
        _, rows, columns, _ = keras.ops.shape(x)
        return keras.ops.image.resize(x, (rows * 2, columns * 2), "nearest")

    def compute_output_shape(self, shape: tuple[Any, ...]) -> tuple[Any, ...]:
        return (shape[0], *(side and side * 2 for side in shape[1:3]), shape[3])


def levels(outputs: Mapping[str, Tensor]) -> list[int]:
    """The strides of a network's `scores<stride>` and `boxes<stride>` outputs, finest first."""
    return sorted(int(name.removeprefix("boxes")) for name in outputs if name.startswith("boxes"))


def flatten(outputs: Mapping[str, Tensor], kind: str, channels: int) -> Tensor:
    """(batch, places, channels), by level, row, column and anchor."""
    grids = [outputs[f"{kind}{stride}"] for stride in levels(outputs)]
    shape = (keras.ops.shape(grids[0])[0], -1, channels)
    return keras.ops.concatenate([keras.ops.reshape(grid, shape) for grid in grids], axis=1)


def scaled(inputs: Mapping[str, Any]) -> dict[str, Tensor]:
    """From uint8 to the -1 to 1 that the networks take."""
    return {name: keras.ops.cast(values, "float32") / 127.5 - 1 for name, values in inputs.items()}
