"""The nodes from images to 2D boxes."""

import os
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from typing import Any

from calibration.camera import Camera
from calibration.camera_info import disagreement
from calibration.rig import Rig
from mlsf_core.errors import InputError
from mlsf_core.health import SensorHealth
from mlsf_core.ros.conversions import detections_message, image_message
from mlsf_core.ros.frames import Inputs
from mlsf_core.ros.stage import Stage
from mlsf_core.types import Stamp
from mlsf_perception.detection.detector import Detector
from mlsf_perception.detection.lead import Lead, depth_mappers
from mlsf_perception.detection.model import read_spec
from mlsf_perception.detection.settings import DetectorSettings
from mlsf_perception.tracking.image_tracker import ImageTracker, ImageTrackerSettings

# The layers are too small to keep more threads busy.
_MOST_THREADS = 4


def depth_map(stage: Stage, rig: Rig, detector: DetectorSettings) -> None:
    mappers, lead = depth_mappers(rig, read_spec(detector.model_path, detector.labels)), Lead(rig)
    output = stage.node.output("depth_map")

    def on_frame(health: SensorHealth, inputs: Inputs) -> None:
        lead.follow(health.stamp, inputs.get("camera_health"))
        if "points" in inputs:
            # The map of no points is the same as none, and keeps the detector from waiting.
            scan = inputs["points"] if health.scan_is_complete else inputs["points"][:0]
            drawn = mappers[lead.camera](rig.level(scan, health.ego.motion))
            output.publish(image_message(drawn, health.stamp, lead.camera))

    stage.on_checked_frame(on_frame, fed_back=len(mappers) > 1, ego=rig.lidar.sweep is not None)


def detector(stage: Stage, rig: Rig, detector: DetectorSettings) -> None:
    detect = Detector(rig, detector, helper=ThreadPoolExecutor(1), threads=_threads(rig))
    outputs = {name: stage.node.output(f"{name}/detections") for name in rig.camera_names}
    warned = set()

    def on_frame(stamp: Stamp, inputs: Inputs) -> None:
        images = {}
        for camera in rig.cameras:
            try:
                if (pixels := inputs.get(f"{camera.name}/image")) is not None:
                    images[camera.name] = camera.rectify(pixels)
            except InputError as error:
                stage.node.complain(str(error))
        detect.lead.follow(stamp, inputs.get("camera_health"))
        # After a time-out, the map may have been drawn for another camera.
        depth_map = inputs.get("depth_map", {}).get(detect.lead.camera)
        for name, detections in detect(stamp, images, depth_map).items():
            outputs[name].publish(detections_message(detections))

    def check_info(camera: Camera, info: Any) -> None:
        if camera.name not in warned and (problem := disagreement(camera, info)):
            warned.add(camera.name)
            stage.node.get_logger().warning(f"{camera.name}: {problem}; the rig is used")

    stage.on_frame(on_frame, fed_back=len(rig.cameras) > 1)
    for camera in rig.cameras:
        stage.node.listen(f"{camera.name}/camera_info", partial(check_info, camera))


def _threads(rig: Rig) -> int:
    """For each model. With extra cameras, two run side by side."""
    cores = min(len(os.sched_getaffinity(0)), _MOST_THREADS)
    return max(cores // min(len(rig.cameras), 2), 1)


def image_tracker(stage: Stage, rig: Rig, image_tracker: ImageTrackerSettings) -> None:
    tracker = ImageTracker(image_tracker)
    output = stage.node.output("image_tracks")

    def on_frame(stamp: Stamp, inputs: Inputs) -> None:
        output.publish(detections_message(tracker.update(inputs["detections"])))

    stage.on_frame(on_frame)
