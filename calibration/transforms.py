"""The static transforms that a viewer needs to show a rig, all children of the LiDAR's frame."""

from typing import NamedTuple

from calibration.rig import Rig
from mlsf_core.rotations import as_quaternion
from mlsf_core.types import Array


class Transform(NamedTuple):
    child: str
    translation: Array
    quaternion: Array
    """x, y, z, w."""


def vehicle_frame(namespace: str) -> str:
    return "_".join([*filter(None, namespace.split("/")), "vehicle"])


def vehicle_transform(rig: Rig, namespace: str) -> Transform:
    """A frame on the road under the LiDAR, level and facing forward.

    Viewer layouts refer to this frame, since the LiDAR's differs from rig to rig. It is a leaf of
    the tree, so it cannot conflict with the vehicle's own transforms.
    """
    to_lidar = rig.mount.rotation.T
    position = to_lidar @ (0, 0, -rig.lidar.height) + rig.mount.origin
    return Transform(vehicle_frame(namespace), position, as_quaternion(to_lidar))


def camera_transforms(rig: Rig) -> list[Transform]:
    """Each camera's optical frame, which has the camera's name."""
    to_lidar = rig.mount.rotation.T
    return [
        Transform(
            camera.name,
            to_lidar @ camera.position + rig.mount.origin,
            as_quaternion(to_lidar @ camera.from_lidar[:3, :3].T),
        )
        for camera in (each.as_delivered for each in rig.cameras)
    ]
