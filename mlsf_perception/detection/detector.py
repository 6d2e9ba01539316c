"""The detector stage. One serves all cameras, since a TPU belongs to one process."""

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
    def __init__(
        self,
        rig: Rig,
        settings: DetectorSettings,
        timer: Timer = nullcontext,
        helper: Executor | None = None,
        threads: int = 1,
    ) -> None:
        """A `helper` with one thread runs the extra cameras' model beside the main one.

        `threads` counts where the settings leave their number open.
        """
        self._rig, self._helper = rig, helper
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
        """Answers for every camera of the rig. Images are rectified.

        `depth_map` is that of the main sector's lead, and `sector_maps` are the other leads'.
        """

        def answer(camera: Camera) -> Detections:
            if camera.name not in images:
                return Detections(stamp, camera.name, has_image=False)
            depth = self._map_for(camera.name, depth_map, sector_maps)
            return self.look(stamp, camera, images[camera.name], depth)

        leads = [camera for camera in self._rig.cameras if camera.name in self.lead.cameras]
        each = self._helper.map if self._helper and self._extra_model is not self._model else map
        others = each(answer, [camera for camera in self._rig.cameras if camera not in leads])
        answers = {found.camera: found for found in (*map(answer, leads), *others)}
        return {name: answers[name] for name in self._rig.camera_names}

    def look(
        self, stamp: Stamp, camera: Camera, image: Array, depth_map: Array | None
    ) -> Detections:
        leads = camera.name in self.lead.cameras
        model = self._model if leads or depth_map is not None else self._extra_model
        looks = survey(image)  # before the network has pushed the image out of the cache
        found = self._detect(model, camera, image, depth_map)
        return Detections(stamp, camera.name, found, leads=leads, survey=looks)

    def _detect(
        self, model: Model, camera: Camera, image: Array, depth_map: Array | None
    ) -> tuple[Detection, ...]:
        found = model(image, depth_map, camera)
        if depth_map is None:
            return tuple(found)
        depth_inside = self._mappers.get(camera.name, self.depth_mapper).depth_inside
        return tuple(
            Detection(d.box, d.label, d.score, depth_inside(depth_map, d.box)) for d in found
        )
