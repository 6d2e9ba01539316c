"""Copies of a network whose layers are set up differently."""

from collections.abc import Callable
from typing import Any

import keras

from mlsf_tools.training.designs.layers import Doubled

_OUTPUTS = ("scores", "boxes")


def rebuilt(model: keras.Model, changes: Callable[[keras.Layer], dict[str, Any]]) -> keras.Model:
    """With fresh weights, and each layer's configuration updated by `changes` of it."""

    def copy(layer: keras.Layer) -> keras.Layer:
        return type(layer).from_config(layer.get_config() | changes(layer))

    with keras.saving.custom_object_scope({"Doubled": Doubled}):
        return keras.models.clone_model(model, clone_function=copy)


def in_current_precision(model: keras.Model) -> keras.Model:
    """The same network under Keras' present dtype policy. Its outputs stay in float32."""

    def precision(layer: keras.Layer) -> dict[str, Any]:
        is_output = layer.name.rstrip("0123456789") in _OUTPUTS
        return {} if is_output else {"dtype": keras.config.dtype_policy().name}

    copy = rebuilt(model, precision)
    copy.set_weights(model.get_weights())
    return copy
