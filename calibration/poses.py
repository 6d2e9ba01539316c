"""Rigid transforms as 4x4 matrices, and the tree of them that /tf_static and /tf describe."""

from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from mlsf_core.rotations import as_rotation_vector, from_quaternion
from mlsf_core.types import SECOND, Array, Stamp

# Two frames are fixed to each other if they move no more than a body does on its springs: m, rad.
_PLAY, _ANGULAR_PLAY = 0.3, np.radians(5)
# They are compared at so many moments.
_MOMENTS = 9


def pose_matrix(rotation: Array, position: ArrayLike = (0, 0, 0)) -> Array:
    """The 4x4 transform with this 3x3 rotation and this translation."""
    pose = np.eye(4)
    pose[:3, :3] = rotation
    pose[:3, 3] = position
    return pose


class _Link(NamedTuple):
    parent: str
    samples: dict[Stamp, Array]
    """The position and the quaternion."""

    def at(self, stamp: Stamp) -> Array:
        numbers = self.samples[min(self.samples, key=lambda each: abs(each - stamp))]
        return pose_matrix(from_quaternion(numbers[3:]), numbers[:3])


class TransformTree:
    def __init__(self, transforms: Iterable[Any], stamped: Iterable[Any] = ()) -> None:
        """Of the TransformStamped of /tf_static, and of /tf. One that is not finite is left out."""
        self._links: dict[str, _Link] = {}
        for link in stamped:
            self._add(link, link.header.stamp.sec * SECOND + link.header.stamp.nanosec)
        for link in transforms:
            self._add(link, None)

    @property
    def frames(self) -> list[str]:
        return sorted({*self._links, *(link.parent for link in self._links.values())})

    def pose(self, frame: str, within: str) -> Array | None:
        """Takes coordinates from `frame` to `within`. None unless the two are fixed together."""
        if not (branches := self._branches(frame, within)):
            return None
        own, other = ([self._links[name] for name in names[:-1]] for names in branches)
        stamps = sorted({stamp for link in own + other for stamp in link.samples}) or [0]
        moments = [stamps[len(stamps) * index // _MOMENTS] for index in range(_MOMENTS)]
        poses = [np.linalg.inv(_chained(other, at)) @ _chained(own, at) for at in moments]
        middle = poses[_MOMENTS // 2]
        return middle if all(_is_slight(np.linalg.inv(middle) @ pose) for pose in poses) else None

    def path(self, frame: str, other: str) -> list[str]:
        """The frames from one to the other, whether they move or not. Empty if none lead there."""
        branches = self._branches(frame, other)
        return branches[0] + branches[1][-2::-1] if branches else []

    def _add(self, link: Any, stamp: Stamp | None) -> None:
        t, q = link.transform.translation, link.transform.rotation
        numbers = np.array([t.x, t.y, t.z, q.x, q.y, q.z, q.w])
        if np.isfinite(numbers).all() and numbers[3:].any():
            child, parent = _name(link.child_frame_id), _name(link.header.frame_id)
            if stamp is None or child not in self._links or self._links[child].parent != parent:
                self._links[child] = _Link(parent, {})
            self._links[child].samples[stamp or 0] = numbers

    def _branches(self, frame: str, other: str) -> tuple[list[str], list[str]] | None:
        """From each of the two up to the first frame that they share."""
        own, others = self._ancestors(frame), self._ancestors(other)
        shared = next((name for name in own if name in others), None)
        if shared is None:
            return None
        return own[: own.index(shared) + 1], others[: others.index(shared) + 1]

    def _ancestors(self, frame: str) -> list[str]:
        """The frame itself, and each one above it."""
        names, frame = dict[str, None](), _name(frame)
        while frame not in names:
            names[frame] = None
            frame = self._links[frame].parent if frame in self._links else frame
        return list(names)


def _chained(links: list[_Link], stamp: Stamp) -> Array:
    pose = np.eye(4)
    for link in links:
        pose = link.at(stamp) @ pose
    return pose


def _is_slight(move: Array) -> bool:
    angle = np.linalg.norm(as_rotation_vector(move[:3, :3]))
    return bool(np.linalg.norm(move[:3, 3]) < _PLAY and angle < _ANGULAR_PLAY)


def _name(frame: str) -> str:
    return frame.lstrip("/")  # ROS 1 allowed a leading slash
