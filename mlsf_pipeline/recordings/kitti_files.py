"""KITTI's scan and image files."""

from pathlib import Path

import numpy as np

from mlsf_core import limits
from mlsf_core.errors import InputError, naming
from mlsf_core.files import read_bytes
from mlsf_core.scans import clean_scan
from mlsf_core.sensor_messages import decompress
from mlsf_core.types import Array, Scan

IMAGE_SUFFIXES = (".png", ".jpg", ".jpeg")
_POINT_BYTES = 16


def read_scan(path: Path) -> Scan:
    content = read_bytes(path)
    if not content or len(content) % _POINT_BYTES:
        raise InputError(
            f"{path}: truncated scan ({len(content)} bytes; a point takes {_POINT_BYTES})"
        )
    with naming(path):
        limits.POINTS.check(len(content) // _POINT_BYTES)
    return clean_scan(np.frombuffer(content, dtype="<f4").reshape(-1, 4))


def read_image(path: Path) -> Array:
    content = np.frombuffer(read_bytes(path), dtype=np.uint8)
    with naming(path):
        pixels = decompress(content)
    if pixels is None:
        raise InputError(f"{path}: unreadable image")
    return pixels


def numbered_files(folder: Path, suffixes: tuple[str, ...]) -> dict[int, Path]:
    """The files named by a frame number, in order. A missing folder has none."""
    paths = sorted(folder.glob("*"))
    return {int(p.stem): p for p in paths if p.stem.isdecimal() and p.suffix.lower() in suffixes}
