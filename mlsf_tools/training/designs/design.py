"""What the trainer needs of a network."""

from collections.abc import Callable, Mapping
from typing import Any, Protocol

import keras

from mlsf_core.types import Array
from mlsf_perception.detection.model_spec import ModelSpec
from mlsf_tools.training.designs.layers import Doubled, Tensor
from mlsf_tools.training.examples.sample import Sample


class Design(Protocol):
    spec: ModelSpec

    def build(self) -> keras.Model:
        """With the inputs `image` and perhaps `depth`, and `scores<stride>`, `boxes<stride>`."""

    def targets(self, samples: list[Sample]) -> dict[str, Array]:
        """What `loss` needs to know of a batch."""

    def loss(
        self, outputs: Mapping[str, Tensor], targets: Mapping[str, Tensor]
    ) -> dict[str, Tensor]:
        """The terms whose sum is minimised."""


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


class Tuned:
    def __init__(self, design: Design, model: keras.Model, spec: ModelSpec) -> None:
        """`design` gives the targets and the loss. Its anchors become those of `spec`."""
        self.spec = design.spec = design.spec.model_copy(update={"anchors": spec.anchors})
        self.targets, self.loss = design.targets, design.loss
        self._model = model

    def build(self) -> keras.Model:
        return in_current_precision(self._model)
