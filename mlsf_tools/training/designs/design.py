"""What the trainer needs of a network."""

from collections.abc import Mapping
from typing import Protocol

import keras

from mlsf_core.types import Array
from mlsf_perception.detection.model_spec import ModelSpec
from mlsf_tools.training.designs.layers import Tensor
from mlsf_tools.training.sample import Sample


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
