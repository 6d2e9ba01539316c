"""Reads a Darknet network: its .weights file, and the .cfg file of the same name."""

import re
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from mlsf_core.errors import InputError
from mlsf_core.files import read_bytes, read_text
from mlsf_core.types import Array

# The kinds of layer whose output has as many channels as their input.
_KEEP_CHANNELS = ("shortcut", "maxpool", "upsample", "dropout", "yolo")
_NORM_EPSILON = 1e-5


@dataclass(eq=False)
class Layer:
    """One section of the .cfg file."""

    kind: str
    options: dict[str, str]
    sources: list[int] = field(default_factory=list)
    """The indices of the layers that it reads. The image is -1."""
    kernel: Array = field(default_factory=lambda: np.empty(0))
    """A convolution's weights as (out, in, height, width), with batch norm folded in."""
    bias: Array = field(default_factory=lambda: np.empty(0))

    def number(self, key: str, default: int = 1) -> int:
        return int(self.options.get(key, default))

    def numbers(self, key: str) -> list[float]:
        return [float(word) for word in self.options[key].split(",") if word.strip()]


def read_darknet(weights: Path) -> tuple[tuple[int, int], list[Layer]]:
    """The width and height of the network's input, and its layers."""
    config, content = weights.with_suffix(".cfg"), read_bytes(weights)
    try:
        net, *layers = _sections(read_text(config))
        _connect(layers, config)
        size = int(net.options["width"]), int(net.options["height"])
    except (ValueError, KeyError) as error:
        raise InputError(f"{config}: not a Darknet configuration ({error})") from error
    try:
        _load_weights(layers, content)
    except (ValueError, KeyError) as error:
        raise InputError(f"{weights}: does not fit {config.name}") from error
    return size, layers


def _sections(text: str) -> list[Layer]:
    _, *parts = re.split(r"^\s*\[(\w+)\]", re.sub(r"[#;].*", "", text), flags=re.MULTILINE)
    return [
        Layer(kind, dict(re.findall(r"(\w+)[ \t]*=[ \t]*(.*\S)", body)))
        for kind, body in zip(parts[::2], parts[1::2], strict=True)
    ]


def _connect(layers: list[Layer], config: Path) -> None:
    """Sets each layer's `sources`. A negative index in the file is relative to the layer."""
    for index, layer in enumerate(layers):
        if layer.kind not in ("convolutional", "route", *_KEEP_CHANNELS):
            raise InputError(f"{config}: layers of the kind [{layer.kind}] are not supported")
        key = {"route": "layers", "shortcut": "from"}.get(layer.kind)
        named = [int(n) + index * (n < 0) for n in layer.numbers(key)] if key else []
        layer.sources = named if layer.kind == "route" else [index - 1, *named]


def _load_weights(layers: list[Layer], content: bytes) -> None:
    """Distributes the content of the .weights file over the convolutions."""
    major, minor = np.frombuffer(content, "<i4", 2).tolist()
    # Since version 0.2, the count of images seen takes eight bytes.
    values = np.frombuffer(content, "<f4", offset=20 if (major, minor) >= (0, 2) else 16)
    channels = {-1: 3}
    for index, layer in enumerate(layers):
        depth, groups = channels[layer.sources[0]], layer.number("groups")
        if layer.kind == "convolutional":
            values = _take_filters(layer, depth // groups, values)
            depth = len(layer.bias)
        elif layer.kind == "route":
            depth = sum(channels[source] for source in layer.sources) // groups
        channels[index] = depth
    if len(values):
        raise ValueError("weights are left over")


def _take_filters(layer: Layer, depth: int, values: Array) -> Array:
    """Gives a convolution its share of `values`, and returns the rest."""
    count, side = layer.number("filters"), layer.number("size")
    rows = 4 if layer.number("batch_normalize", 0) else 1
    head, kernel, rest = np.split(values, np.cumsum([rows * count, count * depth * side**2]))
    layer.bias, *norm = head.reshape(rows, count)
    layer.kernel = kernel.reshape(count, depth, side, side)
    if norm:
        gamma, mean, variance = norm
        gain = gamma / np.sqrt(variance + _NORM_EPSILON)
        layer.kernel = layer.kernel * gain[:, None, None, None]
        layer.bias = layer.bias - mean * gain
    return rest
