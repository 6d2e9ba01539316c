"""Rotations as 3x3 matrices. SciPy's `Rotation` would add 25 MB to every node."""

from math import atan2, cos, hypot, sin

import numpy as np
from numpy.typing import ArrayLike

from mlsf_core.types import Array, Vector3

# With a smaller cosine of the pitch, roll and yaw turn about one axis (gimbal lock).
_LOCKED = 1e-8


def from_roll_pitch_yaw(angles: Vector3) -> Array:
    """About the fixed x, y and z axes, in that order."""
    (cr, sr), (cp, sp), (cy, sy) = ((cos(angle), sin(angle)) for angle in angles)
    return np.array(
        [
            [cy * cp, cy * sp * sr - sy * cr, cy * sp * cr + sy * sr],
            [sy * cp, sy * sp * sr + cy * cr, sy * sp * cr - cy * sr],
            [0.0 - sp, cp * sr, cp * cr],
        ]
    )


def as_roll_pitch_yaw(rotation: Array) -> Vector3:
    """At a pitch of 90°, the yaw is zero."""
    (xx, _, _), (yx, yy, yz), (zx, zy, zz) = rotation.tolist()
    pitch = atan2(0.0 - zx, level := hypot(xx, yx))
    if level < _LOCKED:
        return atan2(-yz, yy), pitch, 0.0
    return atan2(zy, zz), pitch, atan2(yx, xx)


def from_quaternion(quaternion: ArrayLike) -> Array:
    """x, y, z and w, of any length but zero."""
    values = np.asarray(quaternion, float)
    values = values / np.abs(values).max()  # or the squares could overflow
    x, y, z, w = (values / hypot(*values)).tolist()
    cross = np.array([[0.0, -z, y], [z, 0.0, -x], [-y, x, 0.0]])
    return np.asarray(np.eye(3) + 2 * (w * cross + cross @ cross))


def as_quaternion(rotation: Array) -> Array:
    """x, y, z and w, of unit length and with w at least zero."""
    (xx, xy, xz), (yx, yy, yz), (zx, zy, zz) = rotation.tolist()
    # Each row is the quaternion times four times one of its parts. The largest is the most exact.
    products = np.array(
        [
            [1 + xx - yy - zz, xy + yx, xz + zx, zy - yz],
            [xy + yx, 1 - xx + yy - zz, yz + zy, xz - zx],
            [xz + zx, yz + zy, 1 - xx - yy + zz, yx - xy],
            [zy - yz, xz - zx, yx - xy, 1 + xx + yy + zz],
        ]
    )
    row = products[products.diagonal().argmax()]
    return np.asarray(row / (hypot(*row) if row[3] >= 0 else -hypot(*row)))


def from_rotation_vector(vector: Array) -> Array:
    """The axis times the angle."""
    angle = hypot(*vector)
    return from_quaternion([*(vector * (sin(angle / 2) / angle if angle else 0.5)), cos(angle / 2)])


def as_rotation_vector(rotation: Array) -> Array:
    quaternion = as_quaternion(rotation)
    sine = hypot(*quaternion[:3])
    return quaternion[:3] * (2 * atan2(sine, quaternion[3]) / sine if sine else 0.0)


def nearest_rotation(matrix: Array) -> Array:
    """To a matrix that is one but for rounding."""
    left, _, right = np.linalg.svd(matrix)
    return np.asarray(left @ right)
