"""Runs a TFLite model on the CPU or an Edge TPU: uint8 images go in, and floats come out."""

from collections.abc import Callable
from contextlib import AbstractContextManager, nullcontext
from typing import Any

import cv2
import numpy as np

from mlsf_core.types import Array
from mlsf_perception.kernels import kernel, kernel_input

Timer = Callable[[], AbstractContextManager[Any]]
"""Makes a context manager that times one inference."""


class Network:
    """Quantises an interpreter's inputs, and dequantises its outputs."""

    def __init__(self, interpreter: Any, input_range: tuple[float, float]) -> None:
        """`input_range` has the input values that stand for the pixel values 0 and 255."""
        self._interpreter = interpreter
        self.timer: Timer = nullcontext
        """Entered around each bare call of the interpreter."""
        # Sorted by name, so that the order depends on neither the converter nor the Edge TPU's
        # compiler.
        self._inputs = sorted(interpreter.get_input_details(), key=lambda t: "depth" in t["name"])
        self._outputs = sorted(interpreter.get_output_details(), key=lambda t: t["name"])
        levels = np.linspace(*input_range, 256)
        self._tables = [Lookup(_quantise(levels, tensor)) for tensor in self._inputs]

    def __call__(self, image: Array, depth_map: Array) -> list[Array]:
        """Both inputs are (height, width, 3). A model with one input ignores the depth map."""
        for pixels, tensor, table in zip(
            (image, depth_map), self._inputs, self._tables, strict=False
        ):
            _write_input(self._interpreter.tensor(tensor["index"])()[0], pixels, table)
        with self.timer():
            self._interpreter.invoke()
        return [_dequantise(self._interpreter.get_tensor(t["index"]), t) for t in self._outputs]


class Lookup:
    """Maps pixel values to a network's input values through a table of 256 entries.

    An 8-bit model's table usually just adds one constant below some value, and another from there
    on. SIMD does that in a twentieth of the instructions that `cv2.LUT` takes.
    """

    def __init__(self, table: Array) -> None:
        self._table, self._shifts = table, None
        if table.itemsize == 1:
            shifts = table.view(np.uint8) - np.arange(256, dtype=np.uint8)
            changes = np.flatnonzero(np.diff(shifts)) + 1
            if len(changes) <= 1:
                self._shifts = shifts[0], np.uint8(changes.sum()), shifts[-1]

    def __call__(self, pixels: Array, out: Array | None = None) -> Array:
        """`out` must be contiguous, and have the shape of `pixels`."""
        out = np.empty(pixels.shape, self._table.dtype) if out is None else out
        if self._shifts is None:
            cv2.LUT(pixels, self._table, out)
        else:
            _shift(kernel_input(pixels, np.uint8).ravel(), *self._shifts, out.view("u1").ravel())
        return out


@kernel
def _shift(values: Array, below: np.uint8, limit: np.uint8, above: np.uint8, out: Array) -> None:
    for i in range(len(values)):
        out[i] = values[i] + (below if values[i] < limit else above)


def _write_input(tensor: Array, pixels: Array, table: Lookup) -> None:
    """A function of its own, since the interpreter does not run while a view of `tensor` lives."""
    if tensor.shape == pixels.shape:
        table(pixels, tensor)
    else:
        tensor[:] = table(pixels).transpose(2, 0, 1)


def _quantise(values: Array, tensor: dict[str, Any]) -> Array:
    if np.issubdtype(tensor["dtype"], np.floating):
        return values.astype(tensor["dtype"])
    scale, zero_point = tensor["quantization"]
    limits = np.iinfo(tensor["dtype"])
    steps = np.rint(values / scale + zero_point) if scale else np.arange(limits.min, limits.max + 1)
    return steps.clip(limits.min, limits.max).astype(tensor["dtype"])


def _dequantise(values: Array, tensor: dict[str, Any]) -> Array:
    scale, zero_point = tensor["quantization"]
    if values.dtype == np.int8 and scale:
        return _dequantise_int8(values.ravel(), zero_point, scale).reshape(values.shape[1:])
    return (values[0].astype(np.float32) - zero_point) * (scale or 1.0)


@kernel
def _dequantise_int8(values: Array, zero_point: int, scale: float) -> Array:
    real = np.empty(len(values), np.float32)
    for i in range(len(values)):
        real[i] = (np.float32(values[i]) - np.float32(zero_point)) * np.float32(scale)
    return real
