"""A trained network with all that exporting it takes."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

import keras
import numpy as np

from mlsf_core.errors import InputError
from mlsf_core.files import require_folder, write_whole
from mlsf_core.settings import load
from mlsf_core.types import Array
from mlsf_perception.detection.model_spec import ModelSpec
from mlsf_tools.training.designs.layers import Doubled, scaled

_MODEL, _SPEC, _INPUTS = "model.keras", "spec.json", "inputs.npz"


@dataclass(frozen=True, eq=False)
class Trained:
    model: keras.Model
    spec: ModelSpec
    inputs: dict[str, Array]
    """Augmented training inputs in uint8, by which channels are judged and ranges are set."""

    def samples(self) -> list[dict[str, Any]]:
        """The inputs as the network takes them, one at a time."""
        count = len(self.inputs["image"])
        return [scaled({k: v[i : i + 1] for k, v in self.inputs.items()}) for i in range(count)]

    def save(self, folder: Path) -> None:
        self.model.save(folder / _MODEL)
        write_whole(folder / _SPEC, self.spec.model_dump_json(indent=2) + "\n")
        np.savez(folder / _INPUTS, allow_pickle=False, **self.inputs)

    @classmethod
    def load(cls, folder: Path) -> "Trained":
        for name in (_MODEL, _SPEC, _INPUTS):
            if not (require_folder(folder) / name).exists():
                raise InputError(f"{folder}: not a finished training run (no {name})")
        model = keras.saving.load_model(folder / _MODEL, {"Doubled": Doubled})
        with np.load(folder / _INPUTS) as inputs:
            return cls(model, load(ModelSpec, folder / _SPEC), dict(inputs))
