"""Finds road users in every camera's image."""

import os
from concurrent.futures import ThreadPoolExecutor
from functools import partial

from calibration.camera import Camera
from mlsf_core.errors import InputError
from mlsf_core.types import Array
from mlsf_perception.detection.detector import Detector
from mlsf_pipeline.stage import Inputs, Outputs
from mlsf_pipeline.stages._camera import CameraStage

# The layers are too small to keep more threads busy.
_MOST_THREADS = 4


class DetectorStage(CameraStage[Detector]):
    def build(self) -> Detector:
        rig, settings, timer = self.rig, self.config.detector, partial(self.context.meter, "invoke")
        if not self.context.is_live:
            return Detector(rig, settings, timer)
        cores = min(len(os.sched_getaffinity(0)), _MOST_THREADS)
        threads = max(cores // min(len(rig.cameras) or 1, 2), 1)  # two models run side by side
        return Detector(rig, settings, timer, ThreadPoolExecutor(1), threads)

    def step(self, inputs: Inputs) -> Outputs:
        rectified = {camera.name: self._image(camera, inputs) for camera in self.rig.cameras}
        images = {name: pixels for name, pixels in rectified.items() if pixels is not None}
        # After a time-out, the map may have been drawn for another camera.
        depth_map = (inputs.get("depth_map") or {}).get(self.lead(self.algorithm, inputs))
        found = self.algorithm(inputs.frame.stamp, images, depth_map)
        return {f"{name}/detections": detections for name, detections in found.items()}

    def _image(self, camera: Camera, inputs: Inputs) -> Array | None:
        """A bad image costs the frame nothing but that camera."""
        pixels = inputs.get(f"{camera.name}/image")
        try:
            return None if pixels is None else camera.rectify(pixels)
        except InputError as error:
            self.context.complain(self.name, str(error))
            return None
