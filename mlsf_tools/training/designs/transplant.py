"""Turns the backbone of a Darknet detector into the weights of a tower of bottlenecks.

Darknet's leaky ReLU is not among the Edge TPU's operations. So each layer gets ReLU6, and the next
is refitted by least squares to give what it gave before on some typical images.
"""

from pathlib import Path

import numpy as np
import tensorflow as tf

from mlsf_core.errors import InputError
from mlsf_core.types import Array
from mlsf_perception.detection.box_coding import STRIDES
from mlsf_perception.detection.darknet import Layer, read_darknet
from mlsf_tools.training.designs.layers import Weights
from mlsf_tools.training.export.channels import drop_inputs

_LEAK = 0.1
_PLACES = 20_000
_RIDGE = 1e-3
# Nearly all of a channel's values end up below this, which leaves ReLU6 some room for training.
_PEAK = 4.0
# In standard deviations. A channel that is mostly negative needs its knee moved, or it would die.
_SHIFTS = (0.0, 0.25, 0.5, 1.0, 2.0, 4.0)


def transplant(file: Path, images: Array, tolerance: float) -> Weights:
    """`images` are uint8. Each block sheds channels until it has lost `tolerance` of variance."""
    stem, blocks = _backbone(file)
    weights: dict[str, Array] = {}
    before = _convolve(images.astype(np.float32) / 255, stem.kernel, stem.bias, 2)
    # The tower's input runs from -1 to 1, and Darknet's from 0 to 1.
    centred = stem.kernel / 2, stem.bias + stem.kernel.sum(axis=(1, 2, 3)) / 2
    theirs = _leaky(before)
    ours = _rectify(weights, "conv0", *centred, before, theirs)
    for n, (expand, depthwise, project) in enumerate(blocks, start=1):
        stride = depthwise.number("stride")
        before = _convolve(theirs, expand.kernel, expand.bias)
        fitted, wanted = _fit(ours, before), _leaky(before)
        inner = _rectify(weights, f"expand{n}", *fitted, _convolve(ours, *fitted), wanted)

        before = _convolve(wanted, depthwise.kernel, depthwise.bias, stride)
        fitted, wanted = _fit_gains(inner, depthwise, before), _leaky(before)
        inner = _rectify(weights, f"dw{n}", *fitted, _convolve(inner, *fitted, stride), wanted)
        weights[f"dw{n}.stride"] = np.array(stride)

        wanted = _convolve(wanted, project.kernel, project.bias)
        skips = wanted.shape == theirs.shape
        theirs, carried = (wanted + theirs, ours) if skips else (wanted, np.float32(0))
        kernel, bias = _fit(inner, theirs - carried)
        kept, kernel, bias = drop_inputs(kernel[:, :, 0, 0], bias, _places(inner), tolerance)
        for key in (f"expand{n}.weight", f"expand{n}.bias", f"dw{n}.weight", f"dw{n}.bias"):
            weights[key] = weights[key][kept]
        weights[f"pw{n}.weight"], weights[f"pw{n}.bias"] = kernel[:, :, None, None], bias
        ours = carried + _convolve(inner.take(kept, axis=-1), kernel[:, :, None, None], bias)
    return weights


def _backbone(file: Path) -> tuple[Layer, list[list[Layer]]]:
    """The first convolution, and the blocks of three that follow it until the network branches."""
    chain = []
    for layer in read_darknet(file)[1]:
        if layer.kind == "convolutional":
            chain.append(layer)
        elif layer.kind not in ("shortcut", "dropout"):
            break
    blocks = [chain[first : first + 3] for first in range(1, len(chain), 3)]
    forms = {tuple((c.number("size"), c.options.get("activation")) for c in b) for b in blocks}
    stride = np.prod([layer.number("stride") for layer in chain])
    if forms != {((1, "leaky"), (3, "leaky"), (1, "linear"))} or stride != STRIDES[-1]:
        raise InputError(f"{file}: not a backbone of inverted bottlenecks, such as Yolo-Fastest's")
    return chain[0], blocks


def _rectify(
    weights: dict[str, Array], name: str, kernel: Array, bias: Array, before: Array, wanted: Array
) -> Array:
    """Stores the layer with the knee that follows `wanted` best, and returns its new output."""
    values, goal = _places(before), _standardised(_places(wanted))
    shifts = np.outer(_SHIFTS, values.std(axis=0)).astype(np.float32)
    fits = [(_standardised(np.maximum(values + s, 0)) * goal).mean(axis=0) for s in shifts]
    shift = shifts[np.argmax(fits, axis=0), np.arange(len(bias))]
    peaks = np.quantile(values + shift, 0.9995, axis=0)
    gain = (_PEAK / np.maximum(peaks, 0.05 * np.median(peaks))).astype(np.float32)
    weights[f"{name}.weight"] = kernel * gain[:, None, None, None]
    weights[f"{name}.bias"] = (bias + shift) * gain
    return ((before + shift) * gain).clip(0, 6)


def _fit(inputs: Array, wanted: Array) -> tuple[Array, Array]:
    """The 1x1 convolution that comes nearest to `wanted`."""
    x, y = _places(inputs).astype(float), _places(wanted).astype(float)
    centred = x - x.mean(axis=0)
    gram = centred.T @ centred
    gram += _RIDGE * gram.diagonal().mean() * np.eye(len(gram))
    kernel = np.linalg.solve(gram, centred.T @ y).T
    return kernel[:, :, None, None], y.mean(axis=0) - kernel @ x.mean(axis=0)


def _fit_gains(inputs: Array, depthwise: Layer, wanted: Array) -> tuple[Array, Array]:
    """The depthwise convolution, with each channel scaled and offset to come near `wanted`."""
    stride = depthwise.number("stride")
    x, y = _places(_convolve(inputs, depthwise.kernel, 0 * depthwise.bias, stride)), _places(wanted)
    gain = (_standardised(x) * (y - y.mean(axis=0))).mean(axis=0) / (x.std(axis=0) + 1e-6)
    return depthwise.kernel * gain[:, None, None, None], y.mean(axis=0) - gain * x.mean(axis=0)


def _convolve(x: Array, kernel: Array, bias: Array, stride: int = 1) -> Array:
    kernel = kernel.astype(np.float32)
    if kernel.shape[1] == 1:
        y = tf.nn.depthwise_conv2d(x, kernel.transpose(2, 3, 0, 1), (1, stride, stride, 1), "SAME")
    else:
        y = tf.nn.conv2d(x, kernel.transpose(2, 3, 1, 0), stride, "SAME")
    return np.asarray(y + bias.astype(np.float32))


def _leaky(x: Array) -> Array:
    return np.maximum(x, _LEAK * x)


def _places(grid: Array) -> Array:
    """(places, channels), at the same places for all grids of one size."""
    rows = grid.reshape(-1, grid.shape[-1])
    return rows[np.random.default_rng(0).choice(len(rows), min(_PLACES, len(rows)), replace=False)]


def _standardised(values: Array) -> Array:
    return (values - values.mean(axis=0)) / (values.std(axis=0) + 1e-6)
