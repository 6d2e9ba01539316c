"""A rig for a video or a folder of images, which say nothing of their camera."""

from contextlib import suppress
from math import radians, tan

import numpy as np

from calibration.camera import OPTICAL_AXES, Camera
from calibration.discovery import Note
from calibration.kitti import KITTI_VEHICLE
from calibration.poses import pose_matrix
from calibration.rig import Lidar, Rig
from mlsf_core.errors import InputError
from mlsf_core.sensor_messages import decode_image
from mlsf_pipeline.recordings.bag_storage import Storage
from mlsf_pipeline.recordings.sensor_topics import CLOUD, Choices, SensorTopics

# A camera behind a car's windscreen: its field of view in degrees, and its height and its distance
# behind the bumper in m.
_FIELD_OF_VIEW, _HEIGHT, _FRONT = 70, 1.4, 2.0


def assumed_rig(storage: Storage, choices: Choices, note: Note) -> Rig | None:
    """None where there are scans, since a guessed camera would give their objects wrong classes."""
    if CLOUD in storage.types.values():
        return None
    cameras = SensorTopics(storage.types, choices).cameras()
    name, topic = min(cameras.items(), key=lambda camera: "front" not in camera[0].lower())
    for stored in storage.messages([topic]):
        with suppress(InputError):
            height, width = decode_image(stored.load()).shape[:2]
            break
    else:
        return None
    note(
        f"{topic}: has no calibration, so it is taken to look level ahead from {_HEIGHT} m, "
        f"{_FIELD_OF_VIEW}° wide; distances and alerts are guesses until --rig describes it"
    )
    focal_length = width / 2 / tan(radians(_FIELD_OF_VIEW / 2))
    intrinsics = np.array([[focal_length, 0, width / 2], [0, focal_length, height / 2], [0, 0, 1]])
    camera = Camera(name, width, height, intrinsics, pose_matrix(OPTICAL_AXES.T))
    vehicle = KITTI_VEHICLE.model_copy(update={"front": _FRONT})
    return Rig(Lidar(frame=name, height=_HEIGHT), vehicle, (camera,))
