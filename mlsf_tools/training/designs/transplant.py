"""Converts the backbone of a Darknet detector into the weights of a tower of bottlenecks.

The Edge TPU lacks Darknet's leaky ReLU. So each layer gets ReLU6 instead, and the next layer is
refitted by least squares to reproduce its original output on some typical images.
"""

from pathlib import Path

import numpy as np
import tensorflow as tf

from mlsf_core.errors import InputError
from mlsf_core.types import Array
from mlsf_perception.detection.box_coding import STRIDES
from mlsf_perception.detection.darknet import Layer, read_darknet
from mlsf_tools.training.designs.towers import Weights
from mlsf_tools.training.export.channels import prune_inputs

_LEAKY_SLOPE = 0.1
# The fits use at most this many pixels of a batch of feature maps.
_SAMPLED_PIXELS = 20_000
_RIDGE = 1e-3
# Each channel is scaled so that nearly all its values lie below this. That leaves room to grow in
# training before ReLU6 clips them.
_PEAK = 4.0
# The increases of a channel's bias that are tried, in standard deviations of its values. Without
# one, ReLU6 would turn a mostly negative channel into zeros.
_BIAS_SHIFTS = (0.0, 0.25, 0.5, 1.0, 2.0, 4.0)


def transplant(file: Path, images: Array, tolerance: float) -> Weights:
    """Converts the backbone in a .weights file, fitting it on uint8 `images`.

    Each block is also pruned, until it has lost the share `tolerance` of its output's variance.
    """
    stem, blocks = _read_backbone(file)
    weights: dict[str, Array] = {}
    # `original` and `converted` are the two networks' features between blocks. `target` and
    # `inner` are their features inside a block, and `linear` is the original's before activation.
    linear = _convolve(images.astype(np.float32) / 255, stem.kernel, stem.bias, 2)
    original = _leaky_relu(linear)
    # The tower's input runs from -1 to 1, and Darknet's from 0 to 1.
    centred = stem.kernel / 2, stem.bias + stem.kernel.sum(axis=(1, 2, 3)) / 2
    converted = _add_relu6_layer(weights, "conv0", *centred, linear, original)
    for n, (expand, depthwise, project) in enumerate(blocks, start=1):
        linear = _convolve(original, expand.kernel, expand.bias)
        fitted, target = _fit_pointwise(converted, linear), _leaky_relu(linear)
        inner = _convolve(converted, *fitted)
        inner = _add_relu6_layer(weights, f"expand{n}", *fitted, inner, target)

        stride = depthwise.number("stride")
        linear = _convolve(target, depthwise.kernel, depthwise.bias, stride)
        fitted, target = _fit_depthwise(inner, depthwise, linear), _leaky_relu(linear)
        inner = _convolve(inner, *fitted, stride)
        inner = _add_relu6_layer(weights, f"dw{n}", *fitted, inner, target)
        weights[f"dw{n}.stride"] = np.array(stride)

        target = _convolve(target, project.kernel, project.bias)
        is_residual = target.shape == original.shape
        original = target + original if is_residual else target
        shortcut = converted if is_residual else np.float32(0)
        kernel, bias = _fit_pointwise(inner, original - shortcut)
        activations = _sample_pixels(inner)
        kept, kernel, bias = prune_inputs(kernel[:, :, 0, 0], bias, activations, tolerance)
        for key in (f"expand{n}.weight", f"expand{n}.bias", f"dw{n}.weight", f"dw{n}.bias"):
            weights[key] = weights[key][kept]
        weights[f"pw{n}.weight"], weights[f"pw{n}.bias"] = kernel[:, :, None, None], bias
        converted = shortcut + _convolve(inner.take(kept, axis=-1), kernel[:, :, None, None], bias)
    return weights


def _read_backbone(file: Path) -> tuple[Layer, list[list[Layer]]]:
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


def _add_relu6_layer(
    weights: dict[str, Array], name: str, kernel: Array, bias: Array, linear: Array, target: Array
) -> Array:
    """Adapts a convolution to ReLU6, stores it in `weights`, and returns its activations.

    `linear` is the convolution's output. Each channel gets the bias shift with which its
    activations correlate best with `target`, and is then scaled to suit ReLU6's range.
    """
    values, goal = _sample_pixels(linear), _standardised(_sample_pixels(target))
    shifts = np.outer(_BIAS_SHIFTS, values.std(axis=0)).astype(np.float32)
    correlations = [(_standardised(np.maximum(values + s, 0)) * goal).mean(axis=0) for s in shifts]
    shift = shifts[np.argmax(correlations, axis=0), np.arange(len(bias))]
    peaks = np.quantile(values + shift, 0.9995, axis=0)
    gain = (_PEAK / np.maximum(peaks, 0.05 * np.median(peaks))).astype(np.float32)
    weights[f"{name}.weight"] = kernel * gain[:, None, None, None]
    weights[f"{name}.bias"] = (bias + shift) * gain
    return ((linear + shift) * gain).clip(0, 6)


def _fit_pointwise(inputs: Array, target: Array) -> tuple[Array, Array]:
    """The kernel and bias of the 1x1 convolution that best gives `target`, by ridge regression."""
    x, y = _sample_pixels(inputs).astype(float), _sample_pixels(target).astype(float)
    centred = x - x.mean(axis=0)
    gram = centred.T @ centred
    gram += _RIDGE * gram.diagonal().mean() * np.eye(len(gram))
    kernel = np.linalg.solve(gram, centred.T @ y).T
    return kernel[:, :, None, None], y.mean(axis=0) - kernel @ x.mean(axis=0)


def _fit_depthwise(inputs: Array, depthwise: Layer, target: Array) -> tuple[Array, Array]:
    """The layer's kernel and bias, with each channel scaled and offset to best give `target`."""
    unbiased = _convolve(inputs, depthwise.kernel, 0 * depthwise.bias, depthwise.number("stride"))
    x, y = _sample_pixels(unbiased), _sample_pixels(target)
    gain = (_standardised(x) * (y - y.mean(axis=0))).mean(axis=0) / (x.std(axis=0) + 1e-6)
    return depthwise.kernel * gain[:, None, None, None], y.mean(axis=0) - gain * x.mean(axis=0)


def _convolve(x: Array, kernel: Array, bias: Array, stride: int = 1) -> Array:
    kernel = kernel.astype(np.float32)
    if kernel.shape[1] == 1:
        y = tf.nn.depthwise_conv2d(x, kernel.transpose(2, 3, 0, 1), (1, stride, stride, 1), "SAME")
    else:
        y = tf.nn.conv2d(x, kernel.transpose(2, 3, 1, 0), stride, "SAME")
    return np.asarray(y + bias.astype(np.float32))


def _leaky_relu(x: Array) -> Array:
    return np.maximum(x, _LEAKY_SLOPE * x)


def _sample_pixels(features: Array) -> Array:
    """Random pixels as (pixels, channels). Feature maps of equal size give the same pixels."""
    rows = features.reshape(-1, features.shape[-1])
    count = min(_SAMPLED_PIXELS, len(rows))
    return rows[np.random.default_rng(0).choice(len(rows), count, replace=False)]


def _standardised(values: Array) -> Array:
    return (values - values.mean(axis=0)) / (values.std(axis=0) + 1e-6)
