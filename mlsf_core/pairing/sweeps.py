"""Joins the clouds of a driver that publishes each turn of its LiDAR in parts."""

import sys
from types import SimpleNamespace
from typing import Any, NamedTuple

import numpy as np
import pointcloud2

from mlsf_core.types import Array

SECTORS = 32
"""They divide a turn evenly, anticlockwise from straight behind."""
# Steps of the golden ratio fall evenly on the rows and columns of any organised cloud.
_SHARES = np.arange(512) * (np.sqrt(5) - 1) / 2 % 1


def sampled(points: Array) -> Array:
    return points[(_SHARES * len(points)).astype(np.intp)] if len(points) else points


def sectors_of(x: Array, y: Array) -> Array:
    """For each sector, whether one of these finite places lies in it."""
    covered = np.zeros(SECTORS, bool)
    covered[((np.arctan2(y, x) / (2 * np.pi) + 0.5) * SECTORS).astype(np.intp) % SECTORS] = True
    return covered


_FRONT = slice(SECTORS // 4, 3 * SECTORS // 4)
_AHEAD = slice(SECTORS // 2 - 1, SECTORS // 2 + 1)
# The front half counts as covered with so many sectors empty.
_GAPS = 1


class _Part(NamedTuple):
    cloud: Any
    points: Array
    sectors: Array


class Sweeps:
    """A cloud is a part if it looks elsewhere than the one before. Any other passes at once."""

    def __init__(self, rotation: Array) -> None:
        """`rotation` turns the clouds' coordinates into the vehicle's axes."""
        self._rotation = rotation
        self._last: _Part | None = None
        self._held: list[_Part] = []

    def add(self, cloud: Any) -> Any | None:
        """A whole sweep, or None while parts are missing.

        A sweep ends once the front half has come, so that the view ahead is the newest part.
        """
        part = self._part(cloud)
        last, self._last = self._last, part
        if last is None or _layout(last.cloud) != _layout(cloud) or _overlap([last], part):
            self._held = []
            return cloud
        if self._held and _overlap(self._held, part):  # it has come round, and never looks ahead
            parts, self._held = self._held, [part]
            return _joined(parts)
        self._held.append(part)
        if np.count_nonzero(~_covered(self._held)[_FRONT]) > _GAPS:
            return None
        parts, self._held = self._held, []
        return _joined(parts)

    def _part(self, cloud: Any) -> _Part:
        """A malformed cloud covers no sector, and so passes on to be named when it is decoded."""
        try:
            points = pointcloud2.read_points(cloud)
            sample = np.stack([sampled(points[name]) for name in "xyz"]).astype(float)
        except (ValueError, TypeError, KeyError, IndexError):
            points, sample = np.zeros(0), np.zeros((3, 0))
        returns = sample[:, np.isfinite(sample).all(axis=0) & sample.any(axis=0)]
        return _Part(cloud, points, sectors_of(*(self._rotation[:2] @ returns)))


def _covered(parts: list[_Part]) -> Array:
    covered: Array = np.any([part.sectors for part in parts], axis=0)
    return covered


def _overlap(parts: list[_Part], part: _Part) -> bool:
    """Neighbours share the sector in which they meet, and halves two."""
    earlier = _covered(parts)
    smaller = min(np.count_nonzero(earlier), np.count_nonzero(part.sectors))
    return bool(np.count_nonzero(earlier & part.sectors) >= 0.75 * smaller)


def _layout(cloud: Any) -> tuple[Any, ...]:
    fields = [(each.name, each.offset, each.datatype) for each in cloud.fields]
    return cloud.header.frame_id, cloud.point_step, fields


def _joined(parts: list[_Part]) -> Any:
    """A PointCloud2's fields, with the stamp of the part that looks ahead."""
    ahead = max(reversed(parts), key=lambda part: part.sectors[_AHEAD].any()).cloud
    data = bytearray().join(part.points.tobytes() for part in parts)
    return SimpleNamespace(
        **{name: getattr(ahead, name) for name in ("header", "fields", "point_step")},
        is_bigendian=sys.byteorder == "big",
        height=1,
        width=len(data) // ahead.point_step,
        row_step=len(data),
        is_dense=False,
        data=data,
    )
