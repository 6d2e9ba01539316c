"""Narrows MLSF's towers, which hold most of its cost. The channels are gone, not zeroed."""

from dataclasses import replace

import keras
import numpy as np
import tensorflow as tf

from mlsf_core.types import Array
from mlsf_tools.training.designs.design import rebuilt
from mlsf_tools.training.designs.layers import scaled
from mlsf_tools.training.designs.mobilenet import BLOCKS, TAPPED_BLOCKS, TOWERS
from mlsf_tools.training.export.channels import drop_inputs
from mlsf_tools.training.export.trained import Trained

# A tapped block also feeds the fusion layers, so it keeps its width.
_PRUNED_BLOCKS = [block for block in range(1, BLOCKS) if block not in TAPPED_BLOCKS]
_PLACES_PER_PAIR = 800


def prune(trained: Trained, tolerance: float) -> Trained:
    """`tolerance` is the share of its output's variance that each layer may lose."""
    weights = {layer.name: layer.get_weights() for layer in trained.model.layers}
    # A tower of bottlenecks was pruned before its training, which could then make up for it.
    towers = [tower for tower in TOWERS if f"{tower}_expand1" not in weights]
    blocks = [(t, block) for t in towers for block in _PRUNED_BLOCKS]
    activations = _activations(trained, [f"{tower}_dw{block + 1}" for tower, block in blocks])
    widths = {}
    for tower, block in blocks:
        writer, depthwise = f"{tower}_pw{block}", f"{tower}_dw{block + 1}"
        kernel, bias = weights[reader := f"{tower}_pw{block + 1}"]
        kept, kernel, bias = drop_inputs(kernel[0, 0].T, bias, activations[depthwise], tolerance)
        weights[reader] = [kernel.T[None, None], bias]
        weights[writer] = [part[..., kept] for part in weights[writer]]
        weights[depthwise] = [weights[depthwise][0][:, :, kept], weights[depthwise][1][kept]]
        widths[writer] = {"filters": len(kept)}
    model = rebuilt(trained.model, lambda layer: widths.get(layer.name, {}))
    for layer in model.layers:
        layer.set_weights(weights[layer.name])
    return replace(trained, model=model)


def _activations(trained: Trained, names: list[str]) -> dict[str, Array]:
    """(places, channels) of each named layer."""
    probe = keras.Model(trained.model.input, {n: trained.model.get_layer(n).output for n in names})
    compiled = tf.function(probe)  # layer by layer, it takes minutes
    rng = np.random.default_rng(0)
    collected: dict[str, list[Array]] = {name: [] for name in names}
    count = len(trained.inputs["image"])
    # In pairs, since oneDNN can take a hundred times as long over a batch of one.
    for pair in np.array_split(np.arange(count), max(count // 2, 1)):
        inputs = scaled({name: values[pair] for name, values in trained.inputs.items()})
        for name, grid in compiled(inputs, training=False).items():
            places = np.reshape(grid, (-1, grid.shape[-1]))
            collected[name].append(places[rng.integers(len(places), size=_PLACES_PER_PAIR)])
    return {name: np.vstack(parts) for name, parts in collected.items()}
