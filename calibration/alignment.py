"""How well a camera is aligned with the LiDAR, and the turn of it that fits best.

It needs no target: where the range jumps at an object's side or top, the image has an edge.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import product
from math import inf

import cv2
import numpy as np
from scipy.ndimage import map_coordinates
from scipy.optimize import minimize
from scipy.spatial import KDTree
from scipy.spatial.transform import Rotation

from calibration.camera import Camera
from calibration.poses import pose_matrix
from mlsf_core.errors import InputError
from mlsf_core.types import Array, Scan

SEARCH = np.radians(4.0)
"""How far about each axis the best turn is looked for."""
TOLERANCE = np.radians(0.75)
"""A better fit further off than this means that the rig is wrong."""

# The grid is searched on images blurred to about its step, and the best of it on sharper ones.
_GRID_STEP, _COARSE, _FINE, _SURROUNDINGS = np.radians([1.0, 0.45, 0.15, 1.5])
_STARTS = 4
_GRID_POINTS, _POINTS = 250, 1000
_NEIGHBOURS = 16
# A jump in range of this many metres is an object's outline, and a longer one no more so.
_LEAST_JUMP, _FULL_JUMP = 0.5, 4.0
# Nearer, the parallax between the sensors and the skew of a sweep outweigh a small turn, m.
_NEAREST = 4.0
_FEWEST_POINTS = 200
# The best turn has to stand out from all others by so many standard deviations. In a few frames,
# or through a misted lens, a wrong one does so by up to 5.5.
_CLEAR_PEAK = 6.0
# One scene may fit a wrong turn, as where a row of posts meets its neighbours' edges.
FEWEST_SCENES = 3
"""It takes so many different scenes to call a camera drifted."""
# The scenes are split into this many groups, whose scatter gives the uncertainty.
_GROUPS = 5
# Two images show one scene if their thumbnails differ by less, in the logarithm of brightness.
_THUMBNAIL, _SAME_SCENE = (48, 24), 0.04


@dataclass(frozen=True, eq=False)
class Alignment:
    score: float
    """Of the camera as it is, from 0 for no better than chance to 1 for the best turn."""
    turn: Array
    """The best, as a rotation vector in the optical frame."""
    clarity: float
    """How far the best turn stands out from the others, in standard deviations."""
    refined: Camera
    uncertainty: float = 0.0
    """Of the turn: twice its standard error over the scenes, rad. Infinite with one scene."""
    scenes: int = FEWEST_SCENES
    """How many of the frames show different things."""

    @property
    def angle(self) -> float:
        return float(np.linalg.norm(self.turn))

    @property
    def is_clear(self) -> bool:
        return self.clarity >= _CLEAR_PEAK

    @property
    def has_drifted(self) -> bool:
        is_sure = self.is_clear and self.scenes >= FEWEST_SCENES
        return is_sure and self.angle > TOLERANCE + self.uncertainty

    @property
    def is_aligned(self) -> bool:
        """A wrong turn is seldom so small by chance, so one scene may tell this."""
        return self.is_clear and self.angle <= TOLERANCE


def align(camera: Camera, pairs: Sequence[tuple[Scan, Array]]) -> Alignment:
    """Of levelled scans with their rectified images. Ten varied scenes are plenty."""
    views = [view for pair in _different(pairs) if (view := _View(camera, *pair)).is_telling]
    if not views:
        raise InputError(f"{camera.name}: too few of the LiDAR's points lie in its view")

    steps = np.arange(-SEARCH, SEARCH + _GRID_STEP / 2, _GRID_STEP)
    grid = np.array(list(product(steps, repeat=3)))
    starts = grid[np.argsort(-_fit(views, grid, _COARSE, _GRID_POINTS))[:_STARTS]]
    peaks = np.array([_climb(views, _climb(views, start, _COARSE), _FINE) for start in starts])
    scores = _fit(views, np.vstack([np.zeros(3), peaks]), _FINE)
    chance = _fit(views, grid[::7], _FINE)
    best = peaks[scores[1:].argmax()]
    above_chance = (scores - np.median(chance)).clip(1e-9)
    turned = pose_matrix(Rotation.from_rotvec(best).as_matrix()) @ camera.from_lidar
    return Alignment(
        score=float(above_chance[0] / above_chance.max()),
        turn=best,
        clarity=float(above_chance.max() / max(chance.std(), 1e-6)),
        refined=replace(camera, from_lidar=turned),
        uncertainty=_uncertainty(views, best),
        scenes=len(views),
    )


def _different(pairs: Sequence[tuple[Scan, Array]]) -> Iterator[tuple[Scan, Array]]:
    """A vehicle that stands shows one scene however long, and repeats its errors."""
    seen: list[Array] = []
    for scan, image in pairs:
        thumbnail = np.log(cv2.resize(image, _THUMBNAIL, interpolation=cv2.INTER_AREA) + 16.0)
        if all(np.abs(thumbnail - other).mean() > _SAME_SCENE for other in seen):
            seen.append(thumbnail)
            yield scan, image


def _fit(views: Sequence["_View"], turns: Array, blur: float, count: int = _POINTS) -> Array:
    rotations = Rotation.from_rotvec(np.reshape(turns, (-1, 3))).as_matrix()
    return np.asarray(np.mean([view.fit(rotations, blur, count) for view in views], axis=0))


def _climb(views: Sequence["_View"], start: Array, blur: float) -> Array:
    simplex = start + np.vstack([np.zeros(3), blur * np.eye(3)])
    options = {"initial_simplex": simplex, "xatol": blur / 10, "fatol": 1.0}
    return np.asarray(
        minimize(lambda t: -_fit(views, t, blur)[0], start, (), "Nelder-Mead", options=options).x
    )


def _uncertainty(views: Sequence["_View"], best: Array) -> float:
    """Each group of scenes moves on from the best turn to the one that fits it alone."""
    if (count := min(len(views), _GROUPS)) < 2:
        return inf
    groups = (views[first::count] for first in range(count))
    turns = np.array([_climb(group, _climb(group, best, _COARSE), _FINE) for group in groups])
    return float(2 * np.sqrt(turns.var(axis=0, ddof=1).sum() / count))


class _View:
    """One frame's cues, each as points and as an image to read under them."""

    def __init__(self, camera: Camera, scan: Scan, image: Array) -> None:
        self._camera = camera
        points = scan[:, :3] @ camera.from_lidar[:3, :3].T + camera.from_lidar[:3, 3]
        pixels, depths = camera.project(scan)
        seen = camera.sees(pixels, depths)
        self.is_telling = np.count_nonzero(seen & (depths > _NEAREST)) >= _FEWEST_POINTS
        if not self.is_telling:
            return
        scan, points, far = scan[seen], points[seen], depths[seen] > _NEAREST
        rng = np.random.default_rng(0)
        self._cues = []
        for weights in far * _scan_cues(scan):
            chances = weights + 1e-9
            self._cues.append(rng.choice(points, _POINTS, p=chances / chances.sum()))
        grey = np.log(cv2.cvtColor(image, cv2.COLOR_RGB2GRAY).astype(np.float32) + 16)
        self._images = {blur: self._image_cues(grey, blur) for blur in (_COARSE, _FINE)}

    def fit(self, rotations: Array, blur: float, count: int) -> Array:
        """For each of the (N, 3, 3) turns, the mean agreement of the cues."""
        total = np.zeros(len(rotations))
        for points, image in zip(self._cues, self._images[blur], strict=True):
            u, v, depth = np.moveaxis(self._camera.intrinsics @ rotations @ points[:count].T, 1, 0)
            total += map_coordinates(image, (v / depth, u / depth), order=1).mean(axis=1)
        return total

    def _image_cues(self, grey: Array, blur: float) -> list[Array]:
        soft = cv2.GaussianBlur(grey, (0, 0), 1)
        edges = [np.sqrt(np.abs(cv2.Sobel(soft, -1, *order))) for order in ((1, 0), (0, 1))]
        cues = []
        for image in edges:
            near, wide = (self._blurred(image, angle) for angle in (blur, _SURROUNDINGS))
            cues.append((near - wide) / max(float((near - wide).std()), 1e-6))
        return cues

    def _blurred(self, image: Array, angle: float) -> Array:
        size = 2 * round(1.2 * angle * self._camera.focal_length) + 1
        return np.asarray(cv2.blur(cv2.blur(image, (size, size)), (size, size)))


def _scan_cues(scan: Scan) -> tuple[Array, Array]:
    """For each point, how surely it is on an object's side, and how surely on its top."""
    x, y, z = scan[:, :3].T
    ranges = np.linalg.norm(scan[:, :3], axis=1)
    middle = np.arctan2(y.mean(), x.mean())
    azimuth = (np.arctan2(y, x) - middle + np.pi) % (2 * np.pi)
    directions = np.column_stack([azimuth, np.arcsin(z / ranges)])
    around = KDTree(directions).query(directions, _NEIGHBOURS)[1]
    # With rows stretched apart, a point's nearest neighbours are those beside it.
    in_row = KDTree(directions * (1, 8)).query(directions * (1, 8), 3)[1]
    sideways = ranges[in_row].max(axis=1) - ranges
    # Foliage is all jumps, and none of them is an outline.
    smooth = (1 - 2 * (sideways[around] > _LEAST_JUMP).mean(axis=1)).clip(0) ** 2

    across, up = np.moveaxis(directions[around] - directions[:, None], 2, 0)
    above, below = (
        ranges[around[range(len(scan)), np.where(way * up > np.abs(across), 0, 1).argmin(axis=1)]]
        for way in (1, -1)
    )
    upright = np.abs(ranges - below) < _LEAST_JUMP / 3  # the road's rows jump too
    sides, tops = (
        np.sqrt(jumps.clip(0, _FULL_JUMP)) * (jumps > _LEAST_JUMP) * smooth
        for jumps in (sideways, (above - ranges) * upright)
    )
    return sides, tops
