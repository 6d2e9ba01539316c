"""Rigid transforms as 4x4 matrices, and the tree of them that /tf_static describes."""

import warnings
from collections.abc import Iterable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.spatial.transform import Rotation

from mlsf_core.types import Array, Vector3


def pose_matrix(rotation: Rotation, position: ArrayLike = (0, 0, 0)) -> Array:
    pose = np.eye(4)
    pose[:3, :3], pose[:3, 3] = rotation.as_matrix(), position
    return pose


def roll_pitch_yaw(rotation: Array) -> Vector3:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # at a pitch of 90°, any of the equal answers will do
        roll, pitch, yaw = Rotation.from_matrix(rotation).as_euler("xyz").tolist()
    return roll, pitch, yaw


class TransformTree:
    def __init__(self, transforms: Iterable[Any]) -> None:
        """Of TransformStamped messages. One that is no rigid motion is left out."""
        self._links: dict[str, tuple[str, Array]] = {}
        for link in transforms:
            t, q = link.transform.translation, link.transform.rotation
            numbers = np.array([t.x, t.y, t.z, q.x, q.y, q.z, q.w])
            if np.isfinite(numbers).all() and numbers[3:].any():
                pose = pose_matrix(Rotation.from_quat(numbers[3:]), numbers[:3])
                self._links[_name(link.child_frame_id)] = (_name(link.header.frame_id), pose)

    def pose(self, frame: str, within: str) -> Array | None:
        """Takes coordinates from `frame` to `within`. None if nothing connects the two."""
        own, other = self._ancestors(frame), self._ancestors(within)
        shared = next((name for name in own if name in other), None)
        return None if shared is None else np.linalg.inv(other[shared]) @ own[shared]

    def _ancestors(self, frame: str) -> dict[str, Array]:
        """The frame's pose in itself and in each frame above it."""
        frame, pose = _name(frame), np.eye(4)
        poses = {}
        while frame not in poses:
            poses[frame] = pose
            if frame in self._links:
                frame, step = self._links[frame]
                pose = step @ pose
        return poses


def _name(frame: str) -> str:
    return frame.lstrip("/")  # ROS 1 allowed a leading slash
