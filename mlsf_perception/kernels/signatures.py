"""Describes the types of a call's arguments as strings, which need no Numba and are portable."""

from collections.abc import Iterator
from typing import Any

import numpy as np

Signature = tuple[str, ...]
UNSUPPORTED = "unsupported "
"""Begins the description of an argument that no kernel can take."""

# For each given type or layout, the built ones that can take it without loss. For example, a caller
# may pass 0 for 0.0, and a strided slice turns contiguous when it has only one row.
_SAFE_CONVERSIONS = {
    "int64": ("float64", "complex128"),
    "float64": ("complex128",),
    "C": ("strided",),
    "F": ("strided",),
    "writeable": ("read-only",),
}


def signature_of(arguments: tuple[Any, ...]) -> Signature:
    """The signature of a call with these arguments.

    It must make no distinction that `fingerprint` in runtime.c does not make, since the dispatcher
    runs the same code for all calls with one fingerprint.
    """
    return tuple(word for value in arguments for word in _describe(value))


def accepts(built: Signature, given: Signature) -> bool:
    """Whether code that was compiled for `built` reads arguments of `given` correctly."""
    return len(built) == len(given) and all(
        wanted == word or wanted in _SAFE_CONVERSIONS.get(word, ())
        for wanted, word in zip(built, given, strict=True)
    )


def _describe(value: Any) -> Iterator[str]:
    kind = type(value)
    if kind is np.ndarray:
        flags, dtype = value.flags, value.dtype
        yield f"{value.ndim}D {dtype.descr if dtype.names else dtype.str}"
        layout = "C" if flags.c_contiguous else "F" if flags.f_contiguous else "strided"
        yield layout if flags.aligned else "unaligned"
        yield "writeable" if flags.writeable else "read-only"
    elif isinstance(value, tuple):
        yield f"{kind.__module__}.{kind.__qualname__} of {len(value)}"
        yield from signature_of(value)
    elif value is None:
        yield "None"
    elif kind is int and not -(2**63) <= value < 2**63:
        yield f"{UNSUPPORTED}int"
    elif kind in (bool, int, float, complex) or (
        isinstance(value, np.generic) and value.dtype.kind in "biufc"
    ):
        yield np.dtype(kind).name
    else:
        yield f"{UNSUPPORTED}{kind.__qualname__}"
