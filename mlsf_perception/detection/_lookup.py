"""Maps pixel values to a tensor's, through a table of 256 entries."""

import cv2
import numpy as np

from mlsf_core.types import Array
from mlsf_perception.compiled import kernel, kernel_input


class Lookup:
    """An 8-bit model's table only shifts the values, by one more or less from some value on.

    SIMD does that in a twentieth of the instructions that looking each value up takes.
    """

    def __init__(self, table: Array) -> None:
        self._table, self._shifts = table, None
        if table.itemsize == 1:
            shifts = table.view(np.uint8) - np.arange(256, dtype=np.uint8)
            changes = np.flatnonzero(np.diff(shifts)) + 1
            if len(changes) <= 1:
                self._shifts = shifts[0], np.uint8(changes.sum()), shifts[-1]

    def __call__(self, pixels: Array, out: Array | None = None) -> Array:
        """`out` is contiguous, and of the pixels' shape."""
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
