"""Faults that one image gives away by itself."""

from dataclasses import dataclass, field

import numpy as np

from calibration.camera import Camera
from fault_monitor.blocks import Blocks, patches
from mlsf_core.types import Array, ImageSurvey
from mlsf_perception.compiled import kernel_input
from mlsf_perception.detection._blocks import edges
from mlsf_perception.detection.survey import GRID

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
