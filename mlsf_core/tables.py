"""Between arrays and the tuples of a frame's hundreds of objects, by way of their bytes."""

from collections.abc import Iterable, Iterator
from itertools import starmap
from struct import Struct
from typing import Any

import numpy as np

from mlsf_core.types import Array


def as_table(rows: Iterable[tuple[float, ...]], width: int) -> Array:
    """`np.array(rows)`, in a third of its time."""
    data = bytearray().join(starmap(Struct(f"{width}d").pack, rows))
    return np.frombuffer(data, float).reshape(-1, width)


def as_tuples(table: Array) -> Iterator[Any]:
    """The rows of a table."""
    return Struct(f"{table.shape[1]}d").iter_unpack(np.asarray(table, float).tobytes())
