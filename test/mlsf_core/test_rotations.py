import numpy as np
import pytest
from scipy.spatial.transform import Rotation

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
            ours.from_quaternion(1e-200 * oracle.as_quat()),
            ours.from_rotation_vector(oracle.as_rotvec()),
            ours.nearest_rotation(1.01 * matrix),
            Rotation.from_euler("xyz", ours.as_roll_pitch_yaw(matrix)).as_matrix(),
            Rotation.from_quat(ours.as_quaternion(matrix)).as_matrix(),
            Rotation.from_rotvec(ours.as_rotation_vector(matrix)).as_matrix(),
        ):
            assert np.abs(found - matrix).max() < 1e-12
        assert np.linalg.norm(ours.as_rotation_vector(matrix)) == pytest.approx(oracle.magnitude())


@pytest.mark.parametrize("pitch", [np.pi / 2, -np.pi / 2, np.pi / 2 - 1e-13])
def test_in_gimbal_lock_the_roll_takes_the_whole_turn(pitch):
    for roll, yaw in ANGLES[:, :2]:
        matrix = Rotation.from_euler("xyz", (roll, pitch, yaw)).as_matrix()
        angles = ours.as_roll_pitch_yaw(matrix)
        assert angles[2] == 0
        assert ours.from_roll_pitch_yaw(angles) == pytest.approx(matrix, abs=1e-12)


def test_no_angle_is_a_negative_zero():
    assert str(ours.as_roll_pitch_yaw(np.eye(3))) == "(0.0, 0.0, 0.0)"


def test_an_unchanged_orientation_gives_exactly_no_turn():
    """An odometry source counts as having a yaw rate as soon as that is not zero."""
    for angles in ANGLES:
        rotation = ours.from_roll_pitch_yaw(angles)
        assert not ours.as_rotation_vector(rotation.T @ rotation.copy()).any()
