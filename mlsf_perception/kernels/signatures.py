"""The types of a call's arguments, in words that need no Numba and suit every computer."""

from collections.abc import Iterator
from typing import Any

import numpy as np

Signature = tuple[str, ...]
UNSUPPORTED = "unsupported "

# Conversions that lose nothing: a 0 may stand for 0.0, and a single row of a slice is contiguous.
_WIDER = {
    "int64": ("float64", "complex128"),
    "float64": ("complex128",),
    "C": ("strided",),
    "F": ("strided",),
    "writeable": ("read-only",),
}


def signature_of(arguments: tuple[Any, ...]) -> Signature:
    """It must tell nothing apart that `fingerprint` in runtime.c does not."""
    return tuple(word for value in arguments for word in _words(value))


def accepts(built: Signature, given: Signature) -> bool:
    """Whether code that was compiled for one signature reads the other's arguments rightly."""
    return len(built) == len(given) and all(
        wanted == word or wanted in _WIDER.get(word, ())
        for wanted, word in zip(built, given, strict=True)
    )


def _words(value: Any) -> Iterator[str]:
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
