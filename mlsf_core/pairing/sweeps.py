"""Joins the clouds of a driver that publishes each turn of its LiDAR in parts."""

import sys
from types import SimpleNamespace
from typing import Any, NamedTuple

import numpy as np
import pointcloud2

from mlsf_core.types import Array

SECTORS = 32
"""The number of equal sectors in a turn. They are counted anticlockwise from straight behind."""

_FRONT_HALF = slice(SECTORS // 4, 3 * SECTORS // 4)
_STRAIGHT_AHEAD = slice(SECTORS // 2 - 1, SECTORS // 2 + 1)
# The front half still counts as covered if this many of its sectors are empty.
_MAX_EMPTY_SECTORS = 1
# Multiples of the golden ratio spread evenly over the rows and columns of any organised cloud.
_SAMPLE_POSITIONS = np.arange(512) * (np.sqrt(5) - 1) / 2 % 1


class _Part(NamedTuple):
    cloud: Any
    points: Array
    sectors: Array
    """For each sector, whether the cloud has points in it."""


class Sweeps:
    """Collects partial clouds into whole sweeps.

    A cloud counts as partial if it covers other sectors than the cloud before it. Any other cloud
    is passed on at once.
    """

    def __init__(self, rotation: Array) -> None:
        """`rotation` takes the clouds' coordinates into the vehicle's axes."""
        self._rotation = rotation
        self._last: _Part | None = None
        self._held: list[_Part] = []

    def add(self, cloud: Any) -> Any | None:
        """Returns a whole sweep, or None while parts are missing.

        A sweep ends as soon as its front half is covered, which keeps the view ahead fresh.
        """
        part = self._part(cloud)
        last, self._last = self._last, part
        if last is None or _layout(last.cloud) != _layout(cloud) or _overlap([last], part):
            self._held = []
            return cloud
        # The turn is complete, but this LiDAR never covers the whole front half.
        if self._held and _overlap(self._held, part):
            parts, self._held = self._held, [part]
            return _join(parts)
        self._held.append(part)
        if np.count_nonzero(~_coverage(self._held)[_FRONT_HALF]) > _MAX_EMPTY_SECTORS:
            return None
        parts, self._held = self._held, []
        return _join(parts)

    def _part(self, cloud: Any) -> _Part:
        """A malformed cloud covers no sector, so it is passed on and the decoder reports it."""
        try:
            points = pointcloud2.read_points(cloud)
            sample = np.stack([sample_evenly(points[name]) for name in "xyz"]).astype(float)
        except (ValueError, TypeError, KeyError, IndexError):
            points, sample = np.zeros(0), np.zeros((3, 0))
        returns = sample[:, np.isfinite(sample).all(axis=0) & sample.any(axis=0)]
        return _Part(cloud, points, covered_sectors(*(self._rotation[:2] @ returns)))


def sample_evenly(points: Array) -> Array:
    """A fixed number of points, spread evenly over a cloud."""
    return points[(_SAMPLE_POSITIONS * len(points)).astype(np.intp)] if len(points) else points


def covered_sectors(x: Array, y: Array) -> Array:
    """For each sector, whether any of these finite points lies in it."""
    covered = np.zeros(SECTORS, bool)
    covered[((np.arctan2(y, x) / (2 * np.pi) + 0.5) * SECTORS).astype(np.intp) % SECTORS] = True
    return covered


def _coverage(parts: list[_Part]) -> Array:
    covered: Array = np.any([part.sectors for part in parts], axis=0)
    return covered


def _overlap(parts: list[_Part], part: _Part) -> bool:
    """Whether `part` and the earlier `parts` cover mostly the same sectors.

    A small overlap does not count, since adjacent parts share the sector in which they meet, and
    two halves share two.
    """
    earlier = _coverage(parts)
    smaller = min(np.count_nonzero(earlier), np.count_nonzero(part.sectors))
    return bool(np.count_nonzero(earlier & part.sectors) >= 0.75 * smaller)


def _layout(cloud: Any) -> tuple[Any, ...]:
    fields = [(each.name, each.offset, each.datatype) for each in cloud.fields]
    return cloud.header.frame_id, cloud.point_step, fields


def _join(parts: list[_Part]) -> Any:
    """The parts as one object with a PointCloud2's fields, stamped as the part straight ahead."""
    ahead = max(reversed(parts), key=lambda part: part.sectors[_STRAIGHT_AHEAD].any()).cloud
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
