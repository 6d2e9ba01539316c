"""Ego motion from a file of camera poses, as visual SLAM writes them for KITTI."""

from pathlib import Path

import numpy as np
from scipy.ndimage import median_filter, uniform_filter1d

from calibration.kitti import read_label_frame
from mlsf_core.errors import InputError
from mlsf_core.files import read_rows
from mlsf_core.types import EgoMotion

PERIOD = 0.1035
"""Of KITTI's frames, s."""
# A velocity from poses jumps, which an odometer's does not. It is smoothed over so many frames.
_MEDIAN, _MEAN = 7, 5


def read_ego_motions(path: Path, calibration: Path) -> list[EgoMotion]:
    """One for each frame. A row is a 3x4 matrix, from the camera's axes to its first frame's."""
    poses = [_pose(words, f"{path}: line {line}") for line, words in read_rows(path)]
    if len(poses) < 2:
        raise InputError(f"{path}: a motion needs two poses or more")
    to_camera = read_label_frame(calibration)
    lidar = np.array(poses) @ to_camera
    steps = np.linalg.solve(lidar[:-1], lidar[1:])
    turns = np.arctan2(steps[:, 1, 0], steps[:, 0, 0])
    shifts = (steps[:, 0, 3] + 1j * steps[:, 1, 3]) * np.exp(-0.5j * turns)
    forward, left = (
        uniform_filter1d(median_filter(part / PERIOD, _MEDIAN, mode="nearest"), _MEAN)
        for part in (shifts.real, shifts.imag)
    )
    rates = np.array([forward, left, turns / PERIOD])
    padded = np.pad(rates, ((0, 0), (1, 1)), mode="edge")
    at_frames = (padded[:, :-1] + padded[:, 1:]) / 2
    return [EgoMotion((x, y), yaw_rate) for x, y, yaw_rate in at_frames.T.tolist()]


def _pose(words: list[str], where: str) -> np.ndarray:
    try:
        pose = np.vstack([np.array(words, float).reshape(3, 4), (0, 0, 0, 1)])
    except ValueError as error:
        raise InputError(f"{where}: a pose is twelve numbers") from error
    if not (np.isfinite(pose).all() and abs(np.linalg.det(pose) - 1) < 0.1):
        raise InputError(f"{where}: not a rotation and a translation")
    return pose
