"""A trained network with everything that its export needs, and the files that store it."""

from dataclasses import dataclass
from pathlib import Path

import keras
import numpy as np

from mlsf_core.errors import InputError
from mlsf_core.files import require_folder, write_atomically
from mlsf_core.settings import load
from mlsf_core.types import Array
from mlsf_perception.detection.model_spec import ModelSpec, embedded_spec
from mlsf_tools.training.batches import batches_for
from mlsf_tools.training.designs.layers import Doubled
from mlsf_tools.training.examples.simulated import simulated_examples
from mlsf_tools.training.recipe import Recipe

_MODEL, _SPEC, _INPUTS = "model.keras", "spec.json", "inputs.npz"


@dataclass(frozen=True, eq=False)
class Trained:
    model: keras.Model
    spec: ModelSpec
    inputs: dict[str, Array]
    """Calibration inputs for pruning and quantisation, by the name of the input, as uint8."""

    def save(self, folder: Path) -> None:
        self.model.save(folder / _MODEL)
        write_atomically(folder / _SPEC, self.spec.model_dump_json(indent=2) + "\n")
        np.savez(folder / _INPUTS, allow_pickle=False, **self.inputs)

    @classmethod
    def load(cls, folder: Path) -> "Trained":
        """Reads the folder of a finished training run."""
        for name in (_MODEL, _SPEC, _INPUTS):
            if not (require_folder(folder) / name).exists():
                raise InputError(f"{folder}: not a finished training run (no {name})")
        model = keras.saving.load_model(folder / _MODEL, {"Doubled": Doubled})
        with np.load(folder / _INPUTS) as inputs:
            return cls(model, load(ModelSpec, folder / _SPEC), dict(inputs))

    @classmethod
    def from_exported(cls, exported: Path) -> "Trained":
        """Reads a .tflite file's spec, and the float weights in the .keras file beside it.

        Such a pair stores no calibration inputs, so they are drawn from the simulator.
        """
        spec, weights = embedded_spec(exported), exported.with_suffix(".keras")
        if spec is None or not weights.exists():
            raise InputError(f"{exported}: its float weights, {weights.name}, are not beside it")
        model = keras.saving.load_model(weights, {"Doubled": Doubled})
        recipe = Recipe(network=model.name, image_size=spec.image_size)
        return cls(model, spec, batches_for(simulated_examples(), recipe).calibration_inputs())

    def resized(self, size: tuple[int, int]) -> "Trained":
        """The same weights for another input size. The inputs are cropped or padded to fit."""
        spec, inputs = self.spec, {}
        depth_size = tuple(
            d * new // old
            for d, new, old in zip(spec.depth_size, size, spec.image_size, strict=True)
        )
        for name, values in self.inputs.items():
            width, height = size if name == "image" else depth_size
            padding = np.maximum(np.subtract((0, height, width, 0), values.shape), 0)
            padded = np.pad(values, [(0, more) for more in padding], "symmetric")
            inputs[name] = padded[:, :height, :width]
        spec = spec.model_copy(update={"image_size": size, "depth_size": depth_size})
        return Trained(self.model, spec, inputs)
