"""Checks a camera's alignment with the LiDAR, and finds the rotation that corrects it.

The method needs no target. Where the range jumps at an object's side or top, the image has an edge,
so the best rotation is the one that projects those points onto the strongest edges.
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

# How far the best rotation is searched for, about each axis.
_SEARCH_RANGE = np.radians(4.0)
# A camera counts as aligned if the best rotation is no larger than this.
_TOLERANCE = np.radians(0.75)
# A grid of rotations is scored on coarsely blurred edges. The best few are refined on finer ones.
_GRID_STEP, _COARSE_BLUR, _FINE_BLUR = np.radians([1.0, 0.45, 0.15])
_REFINED_CANDIDATES = 4
# An edge counts by how much it exceeds the mean of its surroundings, which are this wide.
_BACKGROUND_BLUR = np.radians(1.5)
# How many outline points of each kind are scored, on the grid and otherwise.
_GRID_POINTS, _POINTS = 250, 1000
_NEIGHBOURS = 16
# A jump in range marks an outline from the first value on, and has full weight from the second, m.
_MIN_JUMP, _FULL_JUMP = 0.5, 4.0
# For nearer points, the sensors' parallax and the skew of a sweep outweigh a small rotation, m.
_MIN_DEPTH = 4.0
_MIN_POINTS_IN_VIEW = 200
# The best rotation must stand out from the others by this many standard deviations. With few
# frames, or through a misted lens, a wrong one reaches up to 5.5.
_MIN_SIGNIFICANCE = 6.0
# It takes this many different scenes to call a camera drifted. A single scene may fit a wrong
# rotation, as when a row of posts lines up with their neighbours' edges.
_MIN_SCENES = 3
# The scenes are split into this many groups, whose scatter gives the uncertainty.
_GROUPS = 5
_THUMBNAIL_SIZE = (48, 24)
# Two images show the same scene unless their thumbnails differ by more, in mean log brightness.
_MIN_SCENE_DIFFERENCE = 0.04


@dataclass(frozen=True, eq=False)
class Alignment:
    score: float
    """How well the camera fits as it is: 0 is no better than chance, and 1 is the best fit."""
    correction: Array
    """The rotation that fits best, as a rotation vector in the optical frame."""
    significance: float
    """How far the best rotation's score stands out from the others, in standard deviations."""
    refined: Camera
    """The camera with the correction applied."""
    uncertainty: float
    """Twice the correction's standard error over the scenes, rad. Infinite with one scene."""
    scenes: int
    """How many distinct scenes were used."""

    @property
    def angle(self) -> float:
        return float(np.linalg.norm(self.correction))

    @property
    def is_clear(self) -> bool:
        return self.significance >= _MIN_SIGNIFICANCE

    @property
    def has_drifted(self) -> bool:
        is_sure = self.is_clear and self.scenes >= _MIN_SCENES
        return is_sure and self.angle > _TOLERANCE + self.uncertainty

    @property
    def is_aligned(self) -> bool:
        """One scene is enough for this, since a wrong fit is seldom so small by chance."""
        return self.is_clear and self.angle <= _TOLERANCE


def align(camera: Camera, pairs: Sequence[tuple[Scan, Array]]) -> Alignment:
    """Takes scans in the vehicle's axes with their rectified images. Ten varied scenes suffice."""
    candidates = (_Scene(camera, *pair) for pair in _distinct_scenes(pairs))
    scenes = [scene for scene in candidates if scene.has_enough_points]
    if not scenes:
        raise InputError(f"{camera.name}: too few of the LiDAR's points lie in its view")

    steps = np.arange(-_SEARCH_RANGE, _SEARCH_RANGE + _GRID_STEP / 2, _GRID_STEP)
    grid = np.array(list(product(steps, repeat=3)))
    ranking = np.argsort(-_mean_scores(scenes, grid, _COARSE_BLUR, _GRID_POINTS))
    peaks = np.array([_refine(scenes, start) for start in grid[ranking[:_REFINED_CANDIDATES]]])
    scores = _mean_scores(scenes, np.vstack([np.zeros(3), peaks]), _FINE_BLUR)
    chance = _mean_scores(scenes, grid[::7], _FINE_BLUR)
    best = peaks[scores[1:].argmax()]
    above_chance = (scores - np.median(chance)).clip(1e-9)
    corrected = pose_matrix(Rotation.from_rotvec(best).as_matrix()) @ camera.from_lidar
    return Alignment(
        score=float(above_chance[0] / above_chance.max()),
        correction=best,
        significance=float(above_chance.max() / max(chance.std(), 1e-6)),
        refined=replace(camera, from_lidar=corrected),
        uncertainty=_uncertainty(scenes, best),
        scenes=len(scenes),
    )


def _distinct_scenes(pairs: Sequence[tuple[Scan, Array]]) -> Iterator[tuple[Scan, Array]]:
    """Skips repeated scenes. A standing vehicle's frames would only repeat the same error."""
    seen: list[Array] = []
    for scan, image in pairs:
        thumbnail = np.log(cv2.resize(image, _THUMBNAIL_SIZE, interpolation=cv2.INTER_AREA) + 16.0)
        if all(np.abs(thumbnail - other).mean() > _MIN_SCENE_DIFFERENCE for other in seen):
            seen.append(thumbnail)
            yield scan, image


def _mean_scores(
    scenes: Sequence["_Scene"], corrections: Array, blur: float, count: int = _POINTS
) -> Array:
    """The score of each rotation vector, averaged over the scenes."""
    rotations = Rotation.from_rotvec(np.reshape(corrections, (-1, 3))).as_matrix()
    scores = [scene.scores_of(rotations, blur, count) for scene in scenes]
    return np.asarray(np.mean(scores, axis=0))


def _refine(scenes: Sequence["_Scene"], start: Array) -> Array:
    """The rotation vector of the score's local maximum near `start`, found coarse to fine."""

    def cost(correction: Array, blur: float) -> float:
        return float(-_mean_scores(scenes, correction, blur)[0])

    best = start
    for blur in (_COARSE_BLUR, _FINE_BLUR):
        simplex = best + np.vstack([np.zeros(3), blur * np.eye(3)])
        options = {"initial_simplex": simplex, "xatol": blur / 10, "fatol": 1.0}
        best = minimize(cost, best, args=(blur,), method="Nelder-Mead", options=options).x
    return best


def _uncertainty(scenes: Sequence["_Scene"], best: Array) -> float:
    """Refits each group of scenes by itself, starting at `best`, and measures their scatter."""
    if (count := min(len(scenes), _GROUPS)) < 2:
        return inf
    groups = (scenes[first::count] for first in range(count))
    corrections = np.array([_refine(group, best) for group in groups])
    return float(2 * np.sqrt(corrections.var(axis=0, ddof=1).sum() / count))


class _Scene:
    """One frame's outline points and edge maps, for objects' sides and for their tops."""

    def __init__(self, camera: Camera, scan: Scan, image: Array) -> None:
        self._camera = camera
        points = scan[:, :3] @ camera.from_lidar[:3, :3].T + camera.from_lidar[:3, 3]
        pixels, depths = camera.project(scan)
        seen = camera.sees(pixels, depths)
        far = depths[seen] > _MIN_DEPTH
        self.has_enough_points = np.count_nonzero(far) >= _MIN_POINTS_IN_VIEW
        if not self.has_enough_points:
            return
        scan, points = scan[seen], points[seen]
        rng = np.random.default_rng(0)
        self._outlines = []
        for weights in far * _outline_weights(scan):
            odds = weights + 1e-9
            self._outlines.append(rng.choice(points, _POINTS, p=odds / odds.sum()))
        grey = np.log(cv2.cvtColor(image, cv2.COLOR_RGB2GRAY).astype(np.float32) + 16)
        self._edge_maps = {
            blur: self._edge_maps_of(grey, blur) for blur in (_COARSE_BLUR, _FINE_BLUR)
        }

    def scores_of(self, rotations: Array, blur: float, count: int) -> Array:
        """For each of the (N, 3, 3) rotations, the mean edge strength under the outlines."""
        total = np.zeros(len(rotations))
        for points, image in zip(self._outlines, self._edge_maps[blur], strict=True):
            u, v, depth = np.moveaxis(self._camera.intrinsics @ rotations @ points[:count].T, 1, 0)
            total += map_coordinates(image, (v / depth, u / depth), order=1).mean(axis=1)
        return total

    def _edge_maps_of(self, grey: Array, blur: float) -> list[Array]:
        """The strength of vertical and of horizontal edges, relative to their surroundings."""
        soft = cv2.GaussianBlur(grey, (0, 0), 1)
        edges = [np.sqrt(np.abs(cv2.Sobel(soft, -1, *order))) for order in ((1, 0), (0, 1))]
        edge_maps = []
        for image in edges:
            near, wide = (self._blurred(image, angle) for angle in (blur, _BACKGROUND_BLUR))
            edge_maps.append((near - wide) / max(float((near - wide).std()), 1e-6))
        return edge_maps

    def _blurred(self, image: Array, angle: float) -> Array:
        size = 2 * round(1.2 * angle * self._camera.focal_length) + 1
        return np.asarray(cv2.blur(cv2.blur(image, (size, size)), (size, size)))


def _outline_weights(scan: Scan) -> tuple[Array, Array]:
    """Two weights for each point: for lying on an object's side, and for lying on its top."""
    x, y, z = scan[:, :3].T
    ranges = np.linalg.norm(scan[:, :3], axis=1)
    middle = np.arctan2(y.mean(), x.mean())
    azimuth = (np.arctan2(y, x) - middle + np.pi) % (2 * np.pi)
    directions = np.column_stack([azimuth, np.arcsin(z / ranges)])
    around = KDTree(directions).query(directions, _NEIGHBOURS)[1]
    # Stretching the elevation makes a point's nearest neighbours those in its own row.
    in_row = KDTree(directions * (1, 8)).query(directions * (1, 8), 3)[1]
    sideways = ranges[in_row].max(axis=1) - ranges
    # Foliage is full of jumps that are not outlines, so points among many jumps lose their weight.
    smooth = (1 - 2 * (sideways[around] > _MIN_JUMP).mean(axis=1)).clip(0) ** 2

    across, up = np.moveaxis(directions[around] - directions[:, None], 2, 0)
    above, below = (
        ranges[around[range(len(scan)), np.where(way * up > np.abs(across), 0, 1).argmin(axis=1)]]
        for way in (1, -1)
    )
    # The range also jumps from row to row on the road, so a top must be on a vertical surface.
    upright = np.abs(ranges - below) < _MIN_JUMP / 3
    sides, tops = (
        np.sqrt(jumps.clip(0, _FULL_JUMP)) * (jumps > _MIN_JUMP) * smooth
        for jumps in (sideways, (above - ranges) * upright)
    )
    return sides, tops
