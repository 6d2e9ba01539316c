import shutil
from dataclasses import replace

import cv2
import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from calibration.rig_file import read_rig, write_rig


@pytest.fixture
def drifted(rig, tmp_path):
    true, turn = rig.main_camera, np.eye(4)
    turn[:3, :3] = Rotation.from_rotvec([1.2, -1.6, 0], degrees=True).as_matrix()
    camera = replace(true, from_lidar=turn @ true.from_lidar)
    write_rig(replace(rig, cameras=(camera,)), tmp_path / "drifted.yaml")
    return tmp_path / "drifted.yaml"


def test_a_camera_turned_by_two_degrees_is_flagged_and_refined(mlsf, clip, rig, drifted, tmp_path):
    true = rig.main_camera
    command = ("calibrate", clip, "--frames", 6, "--rig")

    first = mlsf(*command, drifted, "--refine", "--out", tmp_path / "first")
    second = mlsf(*command, tmp_path / "first/rig.yaml", "--out", tmp_path / "second")

    assert "DRIFTED" in first.out
    assert "±" in first.out
    refined = read_rig(tmp_path / "first/rig.yaml").main_camera
    error = Rotation.from_matrix(refined.from_lidar[:3, :3] @ true.from_lidar[:3, :3].T)
    assert np.degrees(error.magnitude()) < 0.5
    assert (second.status, "aligned" in second.out) == (0, True)
    assert (tmp_path / "second/image_02.png").exists()


def altered(clip, folder, change):
    """A copy of the clip with its main camera alone. `change` gets each file, and the first."""
    others = shutil.ignore_patterns("image_00", "image_01", "image_03")
    drive = (
        shutil.copytree(clip.parent, folder, ignore=others, copy_function=shutil.copyfile)
        / clip.name
    )
    for sensor in ("image_02", "velodyne_points"):
        files = sorted((drive / sensor / "data").iterdir())
        for file in files:
            change(file, files[0])
    return drive


def held(file, first):
    file.write_bytes(first.read_bytes())


def misted(file, _):
    if (image := cv2.imread(str(file))) is not None:
        cv2.imwrite(str(file), cv2.GaussianBlur(image, (0, 0), 4) // 2 + 100)


@pytest.mark.parametrize(("change", "reason"), [(held, "1 scene"), (misted, "misted lens")])
def test_one_scene_or_a_misted_lens_gives_no_verdict(mlsf, clip, drifted, tmp_path, change, reason):
    drive = altered(clip, tmp_path / "day", change)
    outcome = mlsf(
        "calibrate", drive, "--frames", 4, "--rig", drifted, "--refine", "--out", tmp_path / "out"
    )
    assert outcome.status == 0
    assert reason in " ".join(outcome.out.split())
    assert "DRIFTED" not in outcome.out
    kept, typed = (read_rig(path).main_camera for path in (tmp_path / "out/rig.yaml", drifted))
    assert kept.from_lidar == pytest.approx(typed.from_lidar)


def test_an_earlier_rig_is_not_overwritten(mlsf, tmp_path):
    (tmp_path / "rig.yaml").write_text("mine")
    assert mlsf("calibrate", "demo", "--out", tmp_path).status == 2
    assert (tmp_path / "rig.yaml").read_text() == "mine"
