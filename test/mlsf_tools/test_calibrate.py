from dataclasses import replace

import numpy as np
from scipy.spatial.transform import Rotation

from calibration.rig_file import read_rig, write_rig


def test_a_camera_turned_by_two_degrees_is_flagged_and_refined(mlsf, clip, rig, tmp_path):
    true, turn = rig.main_camera, np.eye(4)
    turn[:3, :3] = Rotation.from_rotvec([1.2, -1.6, 0], degrees=True).as_matrix()
    drifted = replace(true, from_lidar=turn @ true.from_lidar)
    write_rig(replace(rig, cameras=(drifted,)), tmp_path / "drifted.yaml")
    command = ("calibrate", clip, "--frames", 6, "--rig")

    first = mlsf(*command, tmp_path / "drifted.yaml", "--refine", "--out", tmp_path / "first")
    second = mlsf(*command, tmp_path / "first/rig.yaml", "--out", tmp_path / "second")

    assert "DRIFTED" in first.out
    refined = read_rig(tmp_path / "first/rig.yaml").main_camera
    error = Rotation.from_matrix(refined.from_lidar[:3, :3] @ true.from_lidar[:3, :3].T)
    assert np.degrees(error.magnitude()) < 0.5
    assert (second.status, "aligned" in second.out) == (0, True)
    assert (tmp_path / "second/image_02.png").exists()


def test_an_earlier_rig_is_not_overwritten(mlsf, tmp_path):
    (tmp_path / "rig.yaml").write_text("mine")
    assert mlsf("calibrate", "demo", "--out", tmp_path).status == 2
    assert (tmp_path / "rig.yaml").read_text() == "mine"
