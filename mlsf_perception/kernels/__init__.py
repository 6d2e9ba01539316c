"""The loops that Numba compiles: ahead of time by `mlsf compile`, or else on their first call.

Python may pass a kernel arrays, numbers, None and tuples of these, and should keep to the same
types from frame to frame: each combination is compiled by itself. Arrays of indices are unsigned
where they can be, which spares every look-up the test for a negative index.
"""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numpy as np
from numpy.typing import DTypeLike

from mlsf_core.types import Array
from mlsf_perception.kernels.dispatch import Kernel

F = TypeVar("F", bound=Callable[..., Any])


def kernel(function: F) -> F:
    """The function as machine code. It releases the GIL, so other stages run beside it."""
    return cast(F, Kernel(function))


def kernel_input(values: Array, dtype: DTypeLike) -> Array:
    """In the one layout that a kernel is built for: any other would have to be compiled."""
    values = np.asarray(values, dtype)
    return values if values.flags.carray else values.copy()


def real_inputs(*arrays: Array) -> list[Array]:
    return [kernel_input(each, float) for each in arrays]
