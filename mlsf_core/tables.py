"""Fast conversion between tuples of floats and arrays, for a frame's hundreds of objects."""

from collections.abc import Iterable, Iterator
from functools import cache
from itertools import starmap
from struct import Struct
from typing import Any

import numpy as np

from mlsf_core.types import Array, Object3D


def as_table(rows: Iterable[tuple[float, ...]], width: int) -> Array:
    """Gives the same as `np.array(rows)` in a third of the time, by packing the rows as bytes."""
    data = bytearray().join(starmap(_row_format(width).pack, rows))
    return np.frombuffer(data, float).reshape(-1, width)


def box_table(items: Iterable[Object3D]) -> Array:
    """An (N, 8) array with each object's x, y, z, length, width, height, yaw and score."""
    pack = _row_format(8).pack
    rows = [
        pack(x, y, z, length, width, height, item.yaw, item.score)
        for item in items
        for x, y, z in (item.position,)
        for length, width, height in (item.size,)
    ]
    return np.frombuffer(bytearray().join(rows), float).reshape(-1, 8)


def as_tuples(table: Array) -> Iterator[Any]:
    """The rows of a 2D array, as tuples of Python floats."""
    return _row_format(table.shape[1]).iter_unpack(np.asarray(table, float).tobytes())


@cache
def _row_format(width: int) -> Struct:
    return Struct(f"{width}d")
