"""Narrows MLSF's towers, which hold most of its cost. The channels are gone, not zeroed."""

from dataclasses import replace

import keras
import numpy as np
import tensorflow as tf

from mlsf_core.types import Array
from mlsf_tools.export.channels import drop_inputs
from mlsf_tools.export.trained import Trained
from mlsf_tools.training.designs.mlsf_network import build_mlsf
from mlsf_tools.training.designs.mobilenet import BLOCKS, TAPPED_BLOCKS, TOWERS, tower_weights

# A tapped block also feeds the fusion layers, so it keeps its width.
_PRUNED_BLOCKS = [block for block in range(1, BLOCKS) if block not in TAPPED_BLOCKS]
_PLACES_PER_INPUT = 400


def prune(trained: Trained, tolerance: float) -> Trained:
    """`tolerance` is the share of its output's variance that each layer may lose."""
    activations = _activations(trained)
    towers = [tower_weights(trained.model, tower) for tower in TOWERS]
    for tower, weights in zip(TOWERS, towers, strict=True):
        for block in _PRUNED_BLOCKS:
            reader = f"pw{block + 1}"
            kept, kernel, weights[f"{reader}.bias"] = drop_inputs(
                weights[f"{reader}.weight"][:, :, 0, 0],
                weights[f"{reader}.bias"],
                activations[f"{tower}_dw{block + 1}"],
                tolerance,
            )
            weights[f"{reader}.weight"] = kernel[:, :, None, None]
            for layer in (f"pw{block}", f"dw{block + 1}"):
                for part in ("weight", "bias"):
                    weights[f"{layer}.{part}"] = weights[f"{layer}.{part}"][kept]
    model = build_mlsf(towers[0], towers[1], len(trained.spec.classes))
    for layer in model.layers:
        if layer.weights and not layer.name.startswith(TOWERS):
            layer.set_weights(trained.model.get_layer(layer.name).get_weights())
    return replace(trained, model=model)


def _activations(trained: Trained) -> dict[str, Array]:
    """(places, channels) of each depthwise layer that follows a pruned block."""
    names = [f"{tower}_dw{block + 1}" for tower in TOWERS for block in _PRUNED_BLOCKS]
    probe = keras.Model(trained.model.input, {n: trained.model.get_layer(n).output for n in names})
    compiled = tf.function(probe)  # layer by layer, it takes minutes
    rng = np.random.default_rng(0)
    collected: dict[str, list[Array]] = {name: [] for name in names}
    for sample in trained.samples():
        for name, grid in compiled(sample, training=False).items():
            places = np.reshape(grid, (-1, grid.shape[-1]))
            collected[name].append(places[rng.integers(len(places), size=_PLACES_PER_INPUT)])
    return {name: np.vstack(parts) for name, parts in collected.items()}
