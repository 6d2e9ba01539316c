"""A scan's file as a PointCloud2: PCD, or KITTI's bare numbers in binary or as text."""

from pathlib import Path
from types import SimpleNamespace
from typing import Any

import numpy as np
import pointcloud2

from mlsf_core import limits
from mlsf_core.errors import InputError, naming
from mlsf_core.files import read_start, read_text, size_of_file
from mlsf_core.types import Array

_FIELDS = ("x", "y", "z", "intensity")
_NUMBER_BYTES = 4
# How many numbers a point may have, the likeliest first. Each divides a block.
_COLUMNS, _BLOCK, _BLOCKS_SAMPLED = (4, 3, 5, 6, 7), 840, 8
# The share of the numbers' variance that true columns explain at least, and of the best count's.
_EXPLAINED, _NEARLY_BEST = 0.05, 0.95
# No coordinate is larger, m. A quarter or more of the low halves of float64 numbers are.
_FARTHEST, _WILD_SHARE = 1e4, 0.1
_PCD_HEADER_BYTES = 4096


def read_cloud(path: Path) -> Any:
    """It has no header."""
    read = {".pcd": _read_pcd, ".txt": _read_text}.get(path.suffix.lower(), _read_binary)
    columns = read(path)
    points = np.empty(len(next(iter(columns.values()))), [(name, "<f4") for name in columns])
    with np.errstate(over="ignore"):
        for name, column in columns.items():
            points[name] = column
    return SimpleNamespace(
        fields=pointcloud2.fields_from_dtype(points.dtype),
        height=1,
        width=len(points),
        point_step=points.itemsize,
        row_step=points.nbytes,
        is_bigendian=False,
        is_dense=False,
        data=points.view(np.uint8),
    )


def _read_binary(path: Path) -> dict[str, Array]:
    size = size_of_file(path)
    if size < _NUMBER_BYTES:
        raise InputError(f"{path}: truncated scan ({size} bytes)")
    numbers = np.memmap(path, "<f4", "r", shape=size // _NUMBER_BYTES)
    columns = _count_columns(numbers)
    point_bytes = columns * _NUMBER_BYTES
    with naming(path):
        limits.POINTS.check(size // point_bytes)
    if size % point_bytes:
        raise InputError(f"{path}: truncated scan ({size} bytes; a point takes {point_bytes})")
    table = numbers.reshape(-1, columns)
    # Read as two float32, a float64 is a wild number and a tame one.
    wild_x, wild_y = (np.abs(table[:_BLOCK, :2]) > _FARTHEST).mean(axis=0)
    if wild_x > _WILD_SHARE and not wild_y:
        raise InputError(f"{path}: its numbers seem to be float64; save them as float32")
    return dict(zip(_FIELDS, table.T, strict=False))


def _count_columns(numbers: Array) -> int:
    """The file does not say. But x, z, reflectance and ring differ in size, and so set a rhythm."""
    blocks = numbers[: len(numbers) // _BLOCK * _BLOCK].reshape(-1, _BLOCK)
    if not len(blocks):
        return _COLUMNS[0]
    sample = np.abs(blocks[:: max(len(blocks) // _BLOCKS_SAMPLED, 1)])
    sizes = np.log1p(np.where(sample < _FARTHEST, sample, 0))
    profile = sizes.mean(axis=0)
    explained = {count: profile.reshape(-1, count).mean(axis=0).var() for count in _COLUMNS}
    enough = max(_NEARLY_BEST * max(explained.values()), _EXPLAINED * sizes.var())
    return next((count for count in _COLUMNS if explained[count] >= enough), _COLUMNS[0])


def _read_text(path: Path) -> dict[str, Array]:
    lines = read_text(path).replace(",", " ").strip().splitlines()
    with naming(path):
        limits.POINTS.check(len(lines))
    try:
        table = np.loadtxt(lines, np.float32, ndmin=2) if lines else np.empty((0, 0))
    except ValueError as error:
        raise InputError(f"{path}: not a scan ({str(error).split(';')[0]})") from error
    if table.shape[1] < 3:
        raise InputError(f"{path}: not a scan (a line needs x, y and z)")
    return dict(zip(_FIELDS, table.T, strict=False))


def _read_pcd(path: Path) -> dict[str, Array]:
    from pypcd4 import MetaData, PointCloud

    header = read_start(path, _PCD_HEADER_BYTES).partition(b"\nDATA")[0]
    size = size_of_file(path)
    with naming(path):
        limits.FILE_BYTES.check(size)
        try:
            count = MetaData.parse_header(header.decode().splitlines()).points
            limits.POINTS.check(count)
            points: Any = PointCloud.from_path(path).pc_data.reshape(-1)
        except InputError:
            raise
        except Exception as error:  # the library passes on whatever it runs into
            cause = str(error).partition("\n")[0]
            raise InputError(f"not a readable PCD file ({cause})") from error
        if len(points) < count:
            raise InputError(f"truncated scan ({len(points):,} of {count:,} points)")
    return {name: points[name] for name in points.dtype.names}
