"""Finds images that are blank where there is something to see, or frozen while the world moves."""

import numpy as np

from calibration.camera import Camera
from fault_monitor.camera.sightings import Witness
from fault_monitor.camera.symptoms import LOST_LANE, Blocks, Symptom, is_dim, patches
from mlsf_core.types import Array, ImageSurvey
from mlsf_perception.detection.survey import GRID

# Grey levels. A block with a weaker edge than _BLANK shows nothing; the darkest night that a
# camera can still make out leaves more than _DEAD somewhere.
_BLANK, _DEAD = 6.0, 2.5
_BLACK, _WHITE = 25.0, 240.0
# Shadows and sunlit walls are blank in patches of up to this share of the view.
_NATURAL_PATCH = 0.15
_HORIZON_BLOCKS = 2
# A road user of fewer pixels in height can be too faint to leave an edge.
_PLAIN_TO_SEE = 20.0
# Real surfaces vary all over, by this share of a block's strongest edge. Rendered ones do not.
_TEXTURE = 0.022
# Frames until the tracker has confirmed what stood before the camera from the start.
_TRACKER_START = 4
_STILL_BLANK = 0.9


def is_blank(survey: ImageSurvey) -> bool:
    return bool(survey.contrast.max() < _BLANK)


def is_textured(survey: ImageSurvey) -> bool:
    shown = survey.contrast >= _BLANK
    detail = (survey.grain[shown] - survey.grain.min()) / survey.contrast[shown]
    return bool(shown.any() and np.median(detail) > _TEXTURE)


class CoverCheck:
    """Sky, asphalt and a near wall are blank too. A patch is a fault only if it hides a road user
    that the LiDAR sees, or a stretch of the horizon before which the LiDAR sees nothing."""

    def __init__(self, camera: Camera, blocks: Blocks) -> None:
        self._camera, self._blocks = camera, blocks
        self._covered = np.zeros(GRID, dtype=bool)
        self._frames = 0

    def __call__(self, survey: ImageSurvey, witness: Witness) -> Symptom | None:
        self._frames += 1
        blank = survey.contrast < _BLANK
        # What hides the road users also ends their tracks, so a finding outlasts its evidence.
        if covered := np.count_nonzero(self._covered):
            self._covered &= blank & (blank[self._covered].sum() >= _STILL_BLANK * covered)
        for patch in patches(blank) if self._matters(blank) else ():
            if self._matters(patch) and self._hides_something(patch, survey, witness):
                self._covered |= patch
        return self._named(survey, self._covered.copy()) if self._matters(self._covered) else None

    def _matters(self, patch: Array) -> bool:
        if not np.count_nonzero(patch):
            return False
        view, lane = self._blocks.share_of_view(patch), self._blocks.share_of_lane(patch)
        return view > _NATURAL_PATCH or lane >= LOST_LANE

    def _hides_something(self, patch: Array, survey: ImageSurvey, witness: Witness) -> bool:
        clipped = not _BLACK < np.median(survey.brightness[patch]) < _WHITE
        if clipped and patch.all():
            return True
        if self._frames <= _TRACKER_START and (witness.has_lidar or not witness.is_present):
            return False
        unexplained = patch & ~self._blocks.touched_by(witness.looming(self._camera))
        hides_horizon = (unexplained & self._blocks.horizon).sum() >= _HORIZON_BLOCKS
        if hides_horizon and (clipped or patch.all() or is_textured(survey)):
            return True
        return self._hides_road_user(unexplained, witness)

    def _hides_road_user(self, patch: Array, witness: Witness) -> bool:
        """By its lower half, where wheels or legs always stand out from the road."""
        boxes = witness.views(self._camera).boxes[witness.faced(self._camera)]
        boxes = boxes[(boxes[:, 3] - boxes[:, 1] > _PLAIN_TO_SEE)]
        boxes[:, 1] = (boxes[:, 1] + boxes[:, 3]) / 2
        return bool((self._blocks.share_of_boxes(patch, boxes) > 0.999).any())

    @staticmethod
    def _named(survey: ImageSurvey, covered: Array) -> Symptom:
        level = np.median(survey.brightness[covered])
        if level >= _WHITE:  # or the far end of a tunnel, unless it is all there is
            return Symptom("glare", covered, ambient=not covered.all())
        if survey.contrast.max() < _DEAD or (covered.all() and level > _BLACK):
            return Symptom("blocked", covered)
        if level <= _BLACK:
            return Symptom("dark", covered, ambient=True)
        return Symptom("blocked", covered, ambient=is_dim(survey))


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
