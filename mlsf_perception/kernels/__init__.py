"""Kernels: the hot loops, which Numba compiles to machine code.

`mlsf compile` builds them ahead of time into a library that loads without Numba (build.py). A
kernel that is not in the library is compiled on its first call (jit.py). The library links no
LAPACK, so a kernel cannot use `np.linalg`.

Python may pass a kernel arrays, numbers, None and tuples of these. Each combination of types is
compiled separately, so a caller should keep to the same types from frame to frame. Arrays of
indices are unsigned where possible, which spares every look-up Numba's test for a negative index.
"""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numpy as np
from numpy.typing import DTypeLike

from mlsf_core.types import Array
from mlsf_perception.kernels.dispatch import Kernel

F = TypeVar("F", bound=Callable[..., Any])


def kernel(function: F) -> F:
    """Makes a function a kernel. A kernel releases the GIL, so other stages run beside it."""
    return cast(F, Kernel(function))


def kernel_input(values: Array, dtype: DTypeLike) -> Array:
    """The values as a writeable, C-contiguous array, copied only if they are not one already.

    Kernels are built for that layout, and any other would stall the frame while it is compiled.
    """
    values = np.asarray(values, dtype)
    return values if values.flags.carray else values.copy()


def real_inputs(*arrays: Array) -> list[Array]:
    """Each array as a float64 `kernel_input`."""
    return [kernel_input(each, float) for each in arrays]
