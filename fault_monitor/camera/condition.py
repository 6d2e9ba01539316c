"""One camera's state: its symptom of the moment, and a status that does not flicker."""

import numpy as np

from calibration.camera import Camera
from fault_monitor.camera import symptoms
from fault_monitor.camera.cover import CoverCheck, FreezeCheck, is_blank
from fault_monitor.camera.settings import MonitorSettings
from fault_monitor.camera.sightings import Witness
from fault_monitor.camera.symptoms import LOST_LANE, LOST_VIEW, Blocks, Symptom
from mlsf_core.types import Array, CameraHealth, CameraStatus, Detections, ImageSurvey

# The weight left to a box, or to the lack of one, in blocks that are blind or only impaired.
_BLIND_WEIGHT, _IMPAIRED_WEIGHT = 0.02, 0.3


class Condition:
    def __init__(self, camera: Camera, lidar_height: float, settings: MonitorSettings) -> None:
        self.camera = camera
        self.status = CameraStatus.OK
        self.usable = True
        """Whether its boxes of this frame, and their absence, say anything."""
        self.looks_sound = True
        """Whether its image of this frame is free of symptoms."""
        self._settings = settings
        self._blocks = Blocks(camera, lidar_height)
        self._cover, self._freeze = CoverCheck(camera, self._blocks), FreezeCheck(camera)
        self._symptom: Symptom | None = None
        self._reported: Symptom | None = None
        self._severe_frames = self._mild_frames = self._hold = 0

    def update(self, seen: Detections | None, witness: Witness, doubt: str = "") -> None:
        """`doubt` is what the camera's record speaks against it."""
        symptom, blank = None, False
        if seen is None or not seen.has_image:
            symptom = Symptom("no image")
        elif self._settings.checks and seen.survey:
            symptom, blank = self._examine(seen.survey, witness), is_blank(seen.survey)
        self.looks_sound = symptom is None
        if self.looks_sound and doubt:
            symptom = Symptom(doubt, blinding=False)
        blind = symptom is not None and self._blinds(symptom)
        self._symptom = symptom
        self._settle(symptom, severe=blind and symptom is not None and not symptom.ambient)
        self.usable = not (blind or blank or self.status is CameraStatus.FAILED)

    def local_weights(self, boxes: Array) -> Array:
        """From 0 to 1: how well the camera sees in each of these boxes of its image."""
        if self._symptom is None:
            return np.ones(len(boxes))
        left = _BLIND_WEIGHT if self._symptom.blinding else _IMPAIRED_WEIGHT
        return np.asarray(left ** self._blocks.share_of_boxes(self._symptom.blocks, boxes))

    def fitness(self) -> float:
        """The local weight of its whole view."""
        if self._symptom is None or not self.usable:
            return float(self.usable)
        return float(
            self.local_weights(np.array([[0, 0, self.camera.width, self.camera.height]]))[0]
        )

    def health(self, confidence: float) -> CameraHealth:
        if self._reported is None:
            return CameraHealth(self.camera.name, self.status, confidence)
        regions = self._blocks.rectangles(self._reported.blocks)
        return CameraHealth(
            self.camera.name, self.status, confidence, self._reported.cause, regions
        )

    def _examine(self, survey: ImageSurvey, witness: Witness) -> Symptom | None:
        """The most telling symptom."""
        frozen, covered = self._freeze(survey, witness), self._cover(survey, witness)
        light = symptoms.bad_light(survey)
        if light and covered and covered.ambient:
            covered = None  # at night much is black, and the detector makes do with the rest
        # Bad light softens an image too, and a wide blur leaves blank patches.
        blur = (
            None if light or (covered and covered.ambient) else symptoms.blur(survey, self._blocks)
        )
        garbling = symptoms.garbling(survey, self.camera)
        return frozen or garbling or blur or covered or light or symptoms.noise(survey)

    def _blinds(self, symptom: Symptom) -> bool:
        return symptom.blinding and (
            self._blocks.share_of_view(symptom.blocks) >= LOST_VIEW
            or self._blocks.share_of_lane(symptom.blocks) >= LOST_LANE
        )

    def _settle(self, symptom: Symptom | None, severe: bool) -> None:
        """A status is held for as long as its fault lasted, up to the recovery time."""
        settings = self._settings
        self._severe_frames = self._severe_frames + 1 if severe else 0
        self._mild_frames = 0 if severe else self._mild_frames + 1
        failed = self.status is CameraStatus.FAILED
        if failed and self._mild_frames <= settings.recovery_frames:
            self._reported = symptom if severe else self._reported
        elif symptom:
            self._hold = min(self._hold + (self._reported is not None), settings.recovery_frames)
            failed = self._severe_frames >= settings.failing_frames
            self.status = CameraStatus.FAILED if failed else CameraStatus.DEGRADED
            self._reported = symptom
        elif self._hold and not failed:
            self._hold -= 1
        else:
            self.status, self._reported, self._hold = CameraStatus.OK, None, 0
