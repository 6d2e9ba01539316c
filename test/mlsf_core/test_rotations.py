import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from calibration.poses import pose_matrix
from mlsf_core import rotations as ours

QUARTERS = np.indices((4, 4, 4)).reshape(3, -1).T * np.pi / 2  # with half turns and gimbal locks
ANGLES = np.vstack([np.random.default_rng(0).uniform(-4, 4, (100, 3)), QUARTERS, [[1e-9, 0, 0]]])


def test_rotations_are_scipys():
    for angles in ANGLES:
        oracle = Rotation.from_euler("xyz", angles)
        matrix = oracle.as_matrix()
        for found in (
            ours.from_roll_pitch_yaw(angles),
            ours.from_quaternion(-3e200 * oracle.as_quat()),
            ours.from_rotation_vector(oracle.as_rotvec()),
            ours.nearest_rotation(1.01 * matrix),
            Rotation.from_euler("xyz", ours.as_roll_pitch_yaw(matrix)).as_matrix(),
            Rotation.from_quat(ours.as_quaternion(matrix)).as_matrix(),
            Rotation.from_rotvec(ours.as_rotation_vector(matrix)).as_matrix(),
            pose_matrix(oracle)[:3, :3],
        ):
            assert np.abs(found - matrix).max() < 1e-12
        assert np.linalg.norm(ours.as_rotation_vector(matrix)) == pytest.approx(oracle.magnitude())
