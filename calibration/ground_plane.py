"""The road under a LiDAR that nothing else places."""

from typing import NamedTuple

import numpy as np

from mlsf_core.types import Array, Scan

_NEAREST, _FARTHEST = 1.0, 20.0
_SAMPLE, _TRIES = 4000, 600
_THICKNESS = 0.06
# A wall is a plane too, so the road's normal is taken to be within this angle of the given one.
_STEEPEST = np.radians(35)
_LEAST_SHARE, _LEAST_HEIGHT = 0.04, 0.1
# Nothing lies under the road, so a point there counts this many times against a plane.
_BELOW_COST = 2


class Plane(NamedTuple):
    normal: Array
    """Upwards."""
    height: float
    """Of the origin above it."""


def find_ground(scan: Scan) -> Plane | None:
    """By RANSAC, in a scan whose z is roughly up. None if no plane below is well supported."""
    rng = np.random.default_rng(0)
    distances = np.linalg.norm(scan[:, :3], axis=1)
    points = scan[(distances > _NEAREST) & (distances < _FARTHEST), :3].astype(float)
    if len(points) < _SAMPLE / 40:
        return None
    points = points[rng.integers(len(points), size=_SAMPLE)]
    a, b, c = points[np.argsort(points[:, 2])[rng.integers(_SAMPLE * 2 // 3, size=(3, _TRIES))]]
    normals = np.cross(b - a, c - a)
    normals /= np.copysign(np.linalg.norm(normals, axis=1) + 1e-12, normals[:, 2])[:, None]
    heights = -(normals * a).sum(axis=1)
    above = normals @ points.T + heights[:, None]
    on = np.abs(above) < _THICKNESS
    support = on.sum(axis=1) - _BELOW_COST * (above < -5 * _THICKNESS).sum(axis=1)
    support[(normals[:, 2] < np.cos(_STEEPEST)) | (heights < _LEAST_HEIGHT)] = 0
    if support.max() < _LEAST_SHARE * _SAMPLE:
        return None
    road = points[on[support.argmax()]]
    normal = np.linalg.svd(road - road.mean(axis=0), full_matrices=False)[2][2]
    normal *= np.sign(normal[2])
    return Plane(normal, float(-normal @ road.mean(axis=0)))
