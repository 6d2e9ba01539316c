"""A design that starts from a network which is already trained."""

import keras

from mlsf_perception.detection.model_spec import ModelSpec
from mlsf_tools.training.designs.design import Design
from mlsf_tools.training.designs.rebuilding import in_current_precision


class Tuned:
    def __init__(self, design: Design, model: keras.Model, spec: ModelSpec) -> None:
        """`design` gives the targets and the loss. Its anchors become those of `spec`."""
        self.spec = design.spec = design.spec.model_copy(update={"anchors": spec.anchors})
        self.targets, self.loss = design.targets, design.loss
        self._model = model

    def build(self) -> keras.Model:
        return in_current_precision(self._model)
