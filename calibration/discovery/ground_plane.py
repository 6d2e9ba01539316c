"""The road under a LiDAR that nothing else places."""

from typing import NamedTuple

import numpy as np

from mlsf_core.types import Array, Scan

_NEAREST, _FARTHEST = 1.0, 20.0
_SAMPLE, _TRIES = 4000, 900
_THICKNESS = 0.06
# A wall is a plane too, so the road's normal is taken to be within this angle of the given one.
_STEEPEST = np.radians(35)
_LEAST_SHARE, _LEAST_HEIGHT, _MOST_HEIGHT = 0.04, 0.1, 6.0
# Nothing lies under the road, so a point there counts this many times against a plane.
_BELOW_COST = 2
# A road that lies elsewhere than expected has this many times the support of any that lies so.
_CLEAR_LEAD = 3
# A street is wider than what stands on it is tall, by this factor. A wall is not.
_FLATNESS = 2.0


class Plane(NamedTuple):
    normal: Array
    """Upwards."""
    height: float
    """Of the origin above it."""

    @property
    def tilt(self) -> float:
        """The angle between its normal and the z axis."""
        return float(np.arccos(self.normal[2].clip(-1, 1)))


def find_ground(scan: Scan) -> Plane | None:
    """By RANSAC, in a scan whose z is roughly up. None if no plane below is well supported."""
    planes = _Planes(scan)
    return planes.best(planes.are_level & (planes.heights >= _LEAST_HEIGHT), _LEAST_SHARE)


def find_road(scan: Scan, lowest: float = _LEAST_HEIGHT) -> Plane | None:
    """As `find_ground`, but a road that is beyond doubt may lie anywhere, even overhead.

    The origin is at least `lowest` above it.
    """
    planes = _Planes(scan)
    below = (planes.heights >= lowest) & (planes.heights < _MOST_HEIGHT)
    expected = planes.support[planes.are_level & below].max(initial=0)
    other = planes.best(below, max(_LEAST_SHARE, _CLEAR_LEAD * expected))
    is_ceiling = other and other.normal[2] < -np.cos(_STEEPEST) and expected >= _LEAST_SHARE
    if other and not is_ceiling and planes.lie_flat_on(other):
        return other
    return planes.best(planes.are_level & below, _LEAST_SHARE)


class _Planes:
    """Planes through three points each, facing either way."""

    def __init__(self, scan: Scan) -> None:
        rng = np.random.default_rng(0)
        distances = np.linalg.norm(scan[:, :3], axis=1)
        points = scan[(distances > _NEAREST) & (distances < _FARTHEST), :3]
        if len(points) < _SAMPLE / 40:
            points = np.zeros((1, 3), np.float32)
        self._points = points = points[rng.integers(len(points), size=_SAMPLE)]
        # Most tries go to the lower points, where the road usually is.
        among = np.where(np.arange(_TRIES) % 3, _SAMPLE * 2 // 3, _SAMPLE)
        a, b, c = points[np.argsort(points[:, 2])[rng.integers(among, size=(3, _TRIES))]]
        normals = np.cross(b - a, c - a)
        lengths = np.linalg.norm(normals, axis=1)
        normals /= lengths[:, None] + 1e-12
        heights = -(normals * a).sum(axis=1)
        above = normals @ points.T + heights[:, None]
        self._on = (np.abs(above) < _THICKNESS) & (lengths[:, None] > 0)
        beyond = np.r_[
            (above < -5 * _THICKNESS).mean(axis=1), (above > 5 * _THICKNESS).mean(axis=1)
        ]
        self._normals, self.heights = np.r_[normals, -normals], np.r_[heights, -heights]
        self.are_level = self._normals[:, 2] >= np.cos(_STEEPEST)
        self.support = np.tile(self._on.mean(axis=1), 2) - _BELOW_COST * beyond

    def best(self, eligible: Array, least_support: float) -> Plane | None:
        index = np.where(eligible, self.support, -np.inf).argmax()
        if not eligible[index] or self.support[index] < least_support:
            return None
        road = self._points[self._on[index % _TRIES]].astype(float)
        normal = np.linalg.svd(road - road.mean(axis=0), full_matrices=False)[2][2]
        normal *= np.sign(normal @ self._normals[index])
        return Plane(normal, float(-normal @ road.mean(axis=0)))

    def lie_flat_on(self, plane: Plane) -> bool:
        """Whether the points spread out over it in both directions, more than they rise from it."""
        rise = self._points @ plane.normal
        along = self._points - np.outer(rise, plane.normal)
        narrowest = np.sqrt(np.linalg.eigvalsh(np.cov(along.T))[1])
        return bool(narrowest > _FLATNESS * rise.std())
