"""Faults that one image gives away by itself."""

from dataclasses import dataclass, field

import cv2
import numpy as np

from calibration.camera import Camera
from mlsf_core.geometry import box_area, box_intersection
from mlsf_core.types import Array, Box, ImageSurvey
from mlsf_perception.detection.survey import GRID, edges
from mlsf_perception.kernels import kernel_input

LOST_VIEW, LOST_LANE = 0.6, 0.75
"""A camera that has lost this share of its view, or of the lane ahead, is of no use."""

# Road users from 6 m to the horizon are seen about this far below it, give or take, rad.
_ROAD_USERS, _ROAD_USERS_SPREAD = np.radians(-2.0), np.radians(5.0)
_LEAST_IMPORTANCE = 0.02
# The lane in which a collision is still to be warned of: ahead, left and above the road, m.
_LANE = np.stack(np.meshgrid((12.0, 20.0, 40.0), (-1.0, 0.0, 1.0), (0.3, 1.4)), -1).reshape(-1, 3)


class Blocks:
    """Masks have the survey's shape."""

    def __init__(self, camera: Camera, lidar_height: float) -> None:
        row, column = np.indices(GRID).reshape(2, -1)
        size = np.array([camera.width / GRID[1], camera.height / GRID[0]])
        self._boxes = np.column_stack([column, row, column + 1, row + 1]) * np.tile(size, 2)
        top, bottom = (
            _elevation(camera, np.column_stack([column + 0.5, row + edge]) * size)
            for edge in (0, 1)
        )
        self.horizon = (top >= 0) & (bottom < 0)
        off_centre = ((top + bottom) / 2 - _ROAD_USERS) / _ROAD_USERS_SPREAD
        self._importance = np.exp(-(off_centre**2) / 2) + _LEAST_IMPORTANCE
        self._whole = self._importance.sum()
        pixels, depths = camera.project(_LANE - (0, 0, lidar_height))
        self._lane = (pixels[camera.sees(pixels, depths)] // size).astype(int) @ (1, GRID[1])

    def share_of_view(self, mask: Array) -> float:
        """Each block counts by how likely it is to show a road user."""
        return float(self._importance[mask].sum() / self._whole)

    def share_of_lane(self, mask: Array) -> float:
        """Zero for a camera that looks elsewhere."""
        return np.count_nonzero(mask.take(self._lane)) / max(self._lane.size, 1)

    def share_of_boxes(self, mask: Array, boxes: Array) -> Array:
        inside = box_intersection(boxes, self._boxes[mask.ravel()]).sum(axis=1)
        return np.asarray(inside / np.maximum(box_area(boxes), 1e-9))

    def touched_by(self, boxes: Array) -> Array:
        return np.asarray((box_intersection(boxes, self._boxes) > 0).any(axis=0).reshape(GRID))

    def rectangles(self, mask: Array) -> tuple[Box, ...]:
        """The mask in pixels: each row's runs of blocks, joined with equal runs above."""
        boxes = self._boxes.reshape(*GRID, 4).tolist()
        found: dict[tuple[int, int, int], Box] = {}
        for row, line in enumerate(mask):
            ends = np.flatnonzero(np.diff(line, prepend=False, append=False)).tolist()
            for start, stop in zip(ends[::2], ends[1::2], strict=True):
                left, top = found.pop((row - 1, start, stop), boxes[row][start])[:2]
                right, bottom = boxes[row][stop - 1][2:]
                found[row, start, stop] = (left, top, right, bottom)
        return tuple(found.values())


def patches(mask: Array) -> list[Array]:
    """Its connected parts."""
    count, labels = cv2.connectedComponents(mask.astype(np.uint8), connectivity=4)
    return [labels == label for label in range(1, count)]


def _elevation(camera: Camera, pixels: Array) -> Array:
    x, y, z = camera.rays(pixels).T
    return np.asarray(np.arctan2(z, np.hypot(x, y)).reshape(GRID))


# Squares of one colour, as a share of the focal length. The larger is a fifth of a car at 40 m.
_COARSE, _TOO_COARSE = 0.004, 0.008
# A bridge or a shadow across the road breaks up to this share of an image's rows.
_NATURAL_DISORDER = 0.015
# Edges in focus measure 0.4 to 0.6, and those under a Gaussian of two pixels about 0.2.
_SHARP, _SOFT, _TOO_SOFT = 0.4, 0.25, 0.14
_FEWEST_EDGES = 4
# In focus, the strongest edges are at least as strong as the largest steps from block to block.
_MELTED, _LEAST_STEP = 0.8, 12.0
# Passing scenery is smeared by its speed, in patches of up to this share of the view.
_NATURAL_SMEAR = 0.25
# Grey levels. Even foliage differs by less from pixel to pixel, in the calmest quarter of a view.
_NOISY, _TOO_NOISY = 14.0, 35.0
_DARK, _DIM, _WASHED_OUT = 45.0, 90.0, 215.0


@dataclass(frozen=True, eq=False)
class Symptom:
    cause: str
    blocks: Array = field(default_factory=lambda: np.ones(GRID, dtype=bool))
    blinding: bool = True
    """Nothing can be recognised in the blocks."""
    ambient: bool = False
    """The light may be to blame and not the camera."""


def is_dim(survey: ImageSurvey) -> bool:
    return _quantile(survey.brightness, 0.95) < _DIM


def garbling(survey: ImageSurvey, camera: Camera) -> Symptom | None:
    """What no scene and no light can do to an image."""
    coarseness = survey.cell_size * camera.width / camera.focal_length
    if coarseness > _COARSE:
        return Symptom("out of focus", blinding=bool(coarseness > _TOO_COARSE))
    if not coarseness and survey.disorder.sum() > _NATURAL_DISORDER * survey.disorder.size:
        return Symptom("scrambled", survey.disorder > _NATURAL_DISORDER * 2)
    return None


def bad_light(survey: ImageSurvey) -> Symptom | None:
    if _quantile(survey.brightness, 0.9) < _DARK:
        return Symptom("dark", blinding=False, ambient=True)
    if _quantile(survey.brightness, 0.1) > _WASHED_OUT:
        return Symptom("glare", blinding=False, ambient=True)
    return None


def noise(survey: ImageSurvey) -> Symptom | None:
    grain = _quantile(survey.grain, 0.25)
    if grain < _NOISY:
        return None
    return Symptom("noisy", blinding=bool(grain > _TOO_NOISY), ambient=is_dim(survey))


def blur(survey: ImageSurvey, blocks: Blocks) -> Symptom | None:
    """Judges edges only: a plain surface is neither sharp nor blurred."""
    if _has_melted(survey):
        return Symptom("blurred", ambient=is_dim(survey))
    soft = survey.sharpness < _SOFT
    if (count := np.count_nonzero(soft)) < _FEWEST_EDGES:
        return None
    if count > 2 * np.count_nonzero(survey.sharpness >= _SOFT):
        spoilt = np.ones(GRID, dtype=bool)
    elif blocks.share_of_view(soft) < _NATURAL_SMEAR:  # and so has each of its patches
        return None
    else:
        spoilt = max(patches(soft), key=blocks.share_of_view)
        if blocks.share_of_view(spoilt) < _NATURAL_SMEAR:
            return None
    has_edge = ~np.isnan(survey.sharpness)
    blinding = bool(np.median(survey.sharpness[spoilt & has_edge]) < _TOO_SOFT)
    return Symptom("blurred", spoilt, blinding, ambient=is_dim(survey))  # long exposures smear


def _has_melted(survey: ImageSurvey) -> bool:
    """Whether the blur is so wide that it leaves no edge to measure."""
    if (
        np.count_nonzero(survey.sharpness > _SHARP) >= _FEWEST_EDGES
    ):  # a bare view, as beside the road
        return False
    steps = edges(kernel_input(survey.brightness, np.float32), *GRID)
    step = _quantile(steps, 0.95)
    return step > _LEAST_STEP and _quantile(survey.contrast, 0.95) < _MELTED * step


def _quantile(values: Array, share: float) -> float:
    """A tenth of the cost of NumPy's."""
    ordered = values.flatten()
    ordered.sort()
    return float(ordered[int(share * values.size)])
