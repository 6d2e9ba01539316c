"""The loops that Numba compiles.

Its cache notices a change to a kernel's own file only, so a kernel should call no kernel and read
no constant of another file. Arrays of indices are unsigned where they can be, which spares every
look-up the test for a negative index.
"""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numpy as np
from numba import njit
from numpy.typing import DTypeLike

from mlsf_core.types import Array

F = TypeVar("F", bound=Callable[..., Any])


def kernel(function: F) -> F:
    """Compiles on the first call. The kernel releases the GIL, so other nodes run beside it."""
    options: dict[str, Any] = {"nogil": True, "error_model": "numpy"}
    try:
        return cast(F, njit(cache=True, **options)(function))
    except RuntimeError:  # a read-only system has nowhere to keep a cache
        return cast(F, njit(**options)(function))


def kernel_input(values: Array, dtype: DTypeLike) -> Array:
    """In the one layout that a kernel is warmed up with: any other would compile it again."""
    values = np.asarray(values, dtype)
    return values if values.flags.carray else values.copy()


def real_inputs(*arrays: Array) -> list[Array]:
    return [kernel_input(each, float) for each in arrays]
