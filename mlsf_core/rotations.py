"""Rotations as 3x3 matrices, converted by transforms3d under ROS's conventions.

Every node reads a rig, and so imports this module. transforms3d adds under 3 MB and 0.01 s to a
node's start, where SciPy's `Rotation` would add 28 MB and 0.24 s.
"""

from math import atan2, hypot

import numpy as np
from numpy.typing import ArrayLike
from transforms3d.axangles import axangle2mat
from transforms3d.euler import euler2mat, mat2euler
from transforms3d.quaternions import mat2quat, quat2mat

from mlsf_core.types import Array, Vector3

# A cosine of the pitch below this counts as gimbal lock. The threshold of transforms3d lies within
# rounding error, where it would take roll and yaw from noise.
_GIMBAL_LOCK = 1e-8


def from_roll_pitch_yaw(angles: Vector3) -> Array:
    """Rotates about the fixed x, y and z axes, in that order."""
    return euler2mat(*angles)


def as_roll_pitch_yaw(matrix: Array) -> Vector3:
    """The angles of the rotation that is nearest to `matrix`. In gimbal lock the yaw is zero."""
    rotation = nearest_rotation(matrix)
    if hypot(*rotation[:2, 0]) < _GIMBAL_LOCK:
        rotation[:2, 0] = 0
    # Adding zero turns -0.0, which would show in a rig file, into 0.0.
    roll, pitch, yaw = (angle + 0.0 for angle in mat2euler(rotation))
    return roll, pitch, yaw


def from_quaternion(quaternion: ArrayLike) -> Array:
    """Takes x, y, z and w, as ROS orders them, of any length but zero."""
    values = np.asarray(quaternion, float)
    # Scaling keeps the squares of a huge or tiny quaternion within the range of a float.
    x, y, z, w = (values / np.abs(values).max()).tolist()
    return quat2mat((w, x, y, z))


def as_quaternion(rotation: Array) -> Array:
    """The unit quaternion as x, y, z and w, with w at least zero."""
    return mat2quat(rotation)[[1, 2, 3, 0]]


def from_rotation_vector(vector: Array) -> Array:
    """Takes the axis multiplied by the angle."""
    angle = hypot(*vector)
    return axangle2mat(vector / angle, angle, is_normalized=True) if angle else np.eye(3)


def as_rotation_vector(rotation: Array) -> Array:
    """The axis multiplied by the angle."""
    quaternion = as_quaternion(rotation)
    # transforms3d takes the angle from an arc cosine, which rounds a tiny rotation to zero.
    sine = hypot(*quaternion[:3])
    return quaternion[:3] * (2 * atan2(sine, quaternion[3]) / sine if sine else 0.0)


def nearest_rotation(matrix: Array) -> Array:
    """Makes a rotation matrix exactly orthonormal again, after its entries were rounded."""
    left, _, right = np.linalg.svd(matrix)
    return np.asarray(left @ right, float)
