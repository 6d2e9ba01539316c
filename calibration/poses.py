"""Rigid transforms as 4x4 matrices, and the tree of them that /tf_static describes."""

from collections.abc import Iterable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from mlsf_core._rotations import as_roll_pitch_yaw, from_quaternion, nearest_rotation
from mlsf_core.types import Array, Vector3


def pose_matrix(rotation: Any, position: ArrayLike = (0, 0, 0)) -> Array:
    """`rotation` is a 3x3 matrix, or one of SciPy's."""
    pose = np.eye(4)
    pose[:3, :3] = rotation.as_matrix() if hasattr(rotation, "as_matrix") else rotation
    pose[:3, 3] = position
    return pose


def roll_pitch_yaw(rotation: Array) -> Vector3:
    return as_roll_pitch_yaw(nearest_rotation(rotation))


class TransformTree:
    def __init__(self, transforms: Iterable[Any]) -> None:
        """Of TransformStamped messages. One that is no rigid motion is left out."""
        self._links: dict[str, tuple[str, Array]] = {}
        for link in transforms:
            t, q = link.transform.translation, link.transform.rotation
            numbers = np.array([t.x, t.y, t.z, q.x, q.y, q.z, q.w])
            if np.isfinite(numbers).all() and numbers[3:].any():
                pose = pose_matrix(from_quaternion(numbers[3:]), numbers[:3])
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
