"""Finds road users in all cameras' images. One detector serves all: a TPU has only one owner."""

from collections.abc import Mapping
from concurrent.futures import Executor
from contextlib import nullcontext

import numpy as np

from calibration.camera import Camera
from calibration.rig import Rig
from calibration.sectors import sectors
from mlsf_core.types import Array, Detection, Detections, Stamp
from mlsf_perception.detection.camera_choice import LeadMapper
from mlsf_perception.detection.model import Model
from mlsf_perception.detection.network import Timer
from mlsf_perception.detection.runtime import probe_models
from mlsf_perception.detection.settings import DetectorSettings
from mlsf_perception.detection.survey import survey


class Detector(LeadMapper):
    """Runs the main model on each sector's lead camera, and the extra model on the others."""

    def __init__(
        self,
        rig: Rig,
        settings: DetectorSettings,
        timer: Timer = nullcontext,
        executor: Executor | None = None,
        threads: int = 1,
    ) -> None:
        """`timer` is entered around each inference.

        With an `executor`, which must have a single thread, the extra model runs beside the main
        one. `threads` is each model's number of threads, unless the settings give one.
        """
        self._rig, self._executor = rig, executor
        if len(rig.cameras) > 1:
            probe_models((settings.model_path, settings.extra_model_path), settings.device)
        self._model = Model(settings.model_path, settings, timer, threads)
        self._extra_model = self._model
        if (
            len(rig.cameras) > len(sectors(rig))
            and settings.extra_model_path != settings.model_path
        ):
            self._extra_model = Model(settings.extra_model_path, settings, timer, threads)
        super().__init__(rig, self._model.spec)
        survey(np.zeros((1, 1, 3), np.uint8))  # compiles the kernels, or loads them

    def __call__(
        self,
        stamp: Stamp,
        images: Mapping[str, Array],
        depth_map: Array | None,
        sector_maps: Mapping[str, Array] | None = None,
    ) -> dict[str, Detections]:
        """The detections of every camera of the rig, from rectified images.

        `depth_map` belongs to the main sector's lead, and `sector_maps` to the other leads.
        """

        def process(camera: Camera) -> Detections:
            if camera.name not in images:
                return Detections(stamp, camera.name, has_image=False)
            depth = self.map_for(camera.name, depth_map, sector_maps)
            return self.look(stamp, camera, images[camera.name], depth)

        leads = [camera for camera in self._rig.cameras if camera.name in self.lead.cameras]
        executor = self._executor if self._extra_model is not self._model else None
        rest = [camera for camera in self._rig.cameras if camera not in leads]
        others = executor.map(process, rest) if executor else map(process, rest)
        by_camera = {found.camera: found for found in (*map(process, leads), *others)}
        return {name: by_camera[name] for name in self._rig.camera_names}

    def look(
        self, stamp: Stamp, camera: Camera, image: Array, depth_map: Array | None
    ) -> Detections:
        """One camera's boxes, and the survey of its image for the fault monitor."""
        leads = camera.name in self.lead.cameras
        model = self._model if leads or depth_map is not None else self._extra_model
        # The survey comes first, while the image is still in the processor's cache.
        image_survey = survey(image)
        found = self._detect(model, camera, image, depth_map)
        return Detections(stamp, camera.name, found, leads=leads, survey=image_survey)

    def _detect(
        self, model: Model, camera: Camera, image: Array, depth_map: Array | None
    ) -> tuple[Detection, ...]:
        found = model(image, depth_map, camera)
        if depth_map is None:
            return tuple(found)
        depth_inside = self.mappers.get(camera.name, self.depth_mapper).depth_inside
        return tuple(
            Detection(d.box, d.label, d.score, depth_inside(depth_map, d.box)) for d in found
        )
