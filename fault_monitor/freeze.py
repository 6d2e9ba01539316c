"""Finds a stream that repeats one image while the world moves on."""

import numpy as np

from calibration.camera import Camera
from fault_monitor.cover import is_textured
from fault_monitor.symptoms import Symptom
from fault_monitor.witness import Witness
from mlsf_core.types import ImageSurvey

# Noise added after the freeze moves no block's mean by more than this, grey levels.
_UNCHANGED = 0.35
# No textured view stays the same over this much travel, m.
_TRAVEL = 0.3
# A track's outline wanders by less than this while the object stands, pixels.
_SHIFT = 5.0


class FreezeCheck:
    """A still image of a still scene is no fault, so something else has to show motion."""

    def __init__(self, camera: Camera) -> None:
        self._camera = camera
        self._first: ImageSurvey | None = None
        self._travel = self._shift = 0.0

    def __call__(self, survey: ImageSurvey, witness: Witness) -> Symptom | None:
        first = self._first
        change = np.abs(survey.brightness - first.brightness).max() if first else np.inf
        if first is None or change > _UNCHANGED or (change and not is_textured(survey)):
            self._first, self._travel, self._shift = survey, 0.0, 0.0
            return None
        identical = not change and np.array_equal(survey.grain, first.grain)
        self._travel += witness.speed * witness.seconds
        self._shift += witness.image_motion(self._camera)
        frozen = identical and self._shift > _SHIFT
        if is_textured(survey):
            # A sensor's noise never repeats. That has to do where no LiDAR can be asked.
            unwitnessed = identical and witness.is_present and not witness.has_lidar
            frozen = frozen or unwitnessed or self._travel > _TRAVEL
        return Symptom("frozen") if frozen else None
