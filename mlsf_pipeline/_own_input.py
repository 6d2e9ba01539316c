"""Checks the frames that a program makes from its own arrays."""

from dataclasses import replace
from numbers import Integral

import numpy as np

from mlsf_core import limits
from mlsf_core.errors import InputError, naming
from mlsf_core.scans import as_scan
from mlsf_core.types import SECOND, Array, Cloud, Frame, Image, Stamp

# No sensor's frames are closer, unless their stamps are in a larger unit. Those since 1973 are not.
_SHORTEST_PERIOD, _SURELY_NANOSECONDS = SECOND // 1000, 10**17
_REMEDY = "stamps are whole nanoseconds, such as round(seconds * 1e9)"


class FrameCheck:
    def __init__(self) -> None:
        self._stamps: list[Stamp] = []
        """The first two that differ."""

    def __call__(self, frame: Frame) -> Frame:
        """The same frame, with its arrays as the stages take them."""
        self._check_unit(_whole(frame.stamp))
        scan = None if frame.scan is None else as_scan(frame.scan)
        scans = {n: Cloud(_whole(c.stamp), as_scan(c.points)) for n, c in frame.scans.items()}
        images = {}
        for name, given in frame.images.items():
            image = given if isinstance(given, Image) else Image(frame.stamp, given)
            with naming(name):
                images[name] = Image(_whole(image.stamp), _as_rgb(image.pixels))
        return replace(frame, stamp=int(frame.stamp), scan=scan, scans=scans, images=images)

    def _check_unit(self, stamp: Stamp) -> None:
        gap = stamp - self._stamps[0] if len(self._stamps) == 1 else 0
        if 0 < gap < _SHORTEST_PERIOD and stamp < _SURELY_NANOSECONDS:
            raise InputError(f"the first two frames are {gap} ns apart; {_REMEDY}")
        if len(self._stamps) < 2 and stamp not in self._stamps:
            self._stamps.append(stamp)


def _whole(stamp: object) -> Stamp:
    if isinstance(stamp, Integral) or (isinstance(stamp, float) and stamp > _SURELY_NANOSECONDS):
        return int(stamp)
    raise InputError(f"the stamp {stamp!r} is no integer; {_REMEDY}")


def _as_rgb(given: Array) -> Array:
    pixels = np.asarray(given)
    channels = pixels.shape[2] if pixels.ndim == 3 else int(pixels.ndim == 2)
    if pixels.dtype != np.uint8 or channels not in (1, 3, 4) or not pixels.size:
        wanted = "uint8 of shape (height, width) or (height, width, 3)"
        raise InputError(f"an image is {wanted}, and this is {pixels.dtype} of {pixels.shape}")
    limits.PIXELS.check(pixels.shape[0] * pixels.shape[1])
    return (
        np.dstack([pixels] * 3) if channels == 1 else pixels[..., :3] if channels == 4 else pixels
    )
