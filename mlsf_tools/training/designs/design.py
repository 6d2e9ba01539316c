"""What the trainer needs from a network, and how a trained network is set up for fine-tuning."""

from collections.abc import Mapping
from typing import Any, Protocol

import keras

from mlsf_core.types import Array
from mlsf_perception.detection.model_spec import ModelSpec
from mlsf_tools.training.designs.layers import Tensor, clone_with
from mlsf_tools.training.examples.sample import Sample


class Design(Protocol):
    """A network's architecture, with the targets and the loss that train it."""

    spec: ModelSpec

    def build(self) -> keras.Model:
        """Makes the network.

        Its inputs are `image` and perhaps `depth`, scaled to run from -1 to 1. Its outputs are
        `scores<stride>` and `boxes<stride>` for each level, such as `scores16`.
        """

    def targets(self, samples: list[Sample]) -> dict[str, Array]:
        """Encodes a batch's labels in the form that `loss` takes."""

    def loss(
        self, outputs: Mapping[str, Tensor], targets: Mapping[str, Tensor]
    ) -> dict[str, Tensor]:
        """The named terms whose sum is minimised."""


class FineTuning:
    """A design that starts from a trained `model`, with the targets and the loss of `design`."""

    def __init__(self, design: Design, model: keras.Model, spec: ModelSpec) -> None:
        # The model predicts boxes relative to its own anchors, so the targets must use those too.
        self.spec = design.spec = design.spec.model_copy(update={"anchors": spec.anchors})
        self.targets, self.loss = design.targets, design.loss
        self._model = model

    def build(self) -> keras.Model:
        """A copy of the model under Keras' current dtype policy. The outputs stay in float32."""

        def precision(layer: keras.Layer) -> dict[str, Any]:
            is_output = layer.name.rstrip("0123456789") in ("scores", "boxes")
            return {} if is_output else {"dtype": keras.config.dtype_policy().name}

        copy = clone_with(self._model, precision)
        copy.set_weights(self._model.get_weights())
        return copy
