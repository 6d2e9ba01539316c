"""KITTI's scan and image files."""

from pathlib import Path

import numpy as np

from mlsf_core.errors import InputError, naming
from mlsf_core.files import read_bytes
from mlsf_core.sensor_messages import decode_scan, decompress
from mlsf_core.types import Array, Scan
from mlsf_pipeline.recordings._scan_files import read_cloud

IMAGE_SUFFIXES = (".png", ".jpg", ".jpeg")


def read_scan(path: Path) -> Scan:
    """KITTI's binary or text, with any further columns, or PCD."""
    cloud = read_cloud(path)
    with naming(path):
        return decode_scan(cloud)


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
