"""Between arrays and the tuples of a frame's hundreds of objects, by way of their bytes."""

from collections.abc import Iterable, Iterator
from functools import cache
from itertools import starmap
from struct import Struct
from typing import Any

import numpy as np

from mlsf_core.types import Array, Object3D


def as_table(rows: Iterable[tuple[float, ...]], width: int) -> Array:
    """`np.array(rows)`, in a third of its time."""
    data = bytearray().join(starmap(_row_of(width).pack, rows))
    return np.frombuffer(data, float).reshape(-1, width)


def box_table(items: Iterable[Object3D]) -> Array:
    """(N, 8): position, size, yaw and score."""
    pack = _row_of(8).pack
    rows = [
        pack(x, y, z, length, width, height, item.yaw, item.score)
        for item in items
        for x, y, z in (item.position,)
        for length, width, height in (item.size,)
    ]
    return np.frombuffer(bytearray().join(rows), float).reshape(-1, 8)


def as_tuples(table: Array) -> Iterator[Any]:
    """The rows of a table."""
    return _row_of(table.shape[1]).iter_unpack(np.asarray(table, float).tobytes())


@cache
def _row_of(width: int) -> Struct:
    return Struct(f"{width}d")
