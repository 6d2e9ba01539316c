"""CameraInfo as drivers fill it in, and cameras that do not hang upright."""

from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from calibration.camera import Lens
from calibration.camera_info import camera_from_info, disagreement
from calibration.poses import pose_matrix
from calibration.rig_file import read_rig, write_rig
from mlsf_core.errors import InputError

SENSOR = np.array([[1400.0, 0, 970], [0, 1400, 590], [0, 0, 1]])


def info(k=SENSOR, size=(1920, 1200), roi=(0, 0, 0, 0), binning=(0, 0), model="", d=()):
    return SimpleNamespace(
        **dict(zip(("width", "height", "binning_x", "binning_y"), size + binning, strict=True)),
        roi=SimpleNamespace(
            **dict(zip(("x_offset", "y_offset", "width", "height"), roi, strict=True))
        ),
        k=k,
        p=np.column_stack([k, np.zeros(3)]),
        distortion_model=model,
        d=d,
    )


def camera_of(message, size=(1920, 1200)):
    notes = []
    return camera_from_info("front", message, size, False, notes.append), " ".join(notes)


@pytest.mark.parametrize(
    ("roi", "binning", "size", "expected"),
    [
        ((100, 400, 800, 400), (0, 0), (800, 400), (1400, 1400, 870, 190)),
        ((100, 400, 800, 400), (2, 2), (400, 200), (700, 700, 435, 95)),
        ((480, 300, 960, 600), (1, 1), (960, 600), (1400, 1400, 490, 290)),
        ((0, 0, 0, 0), (2, 1), (960, 1200), (700, 1400, 485, 590)),
        ((100, 400, 800, 400), (2, 2), (1920, 1200), (1400, 1400, 970, 590)),
    ],
)
def test_the_image_is_the_region_of_interest_binned(roi, binning, size, expected):
    message = info(roi=roi, binning=binning)
    camera, notes = camera_of(message, size)
    assert camera.intrinsics[[0, 1, 0, 1], [0, 1, 2, 2]] == pytest.approx(expected)
    assert not notes
    assert disagreement(camera, message) is None


@pytest.mark.parametrize("scale", [1 / 3, 1.5])
def test_a_matrix_of_another_resolution_is_scaled_with_a_note(scale):
    camera, notes = camera_of(info(np.diag([scale, scale, 1]) @ SENSOR))
    assert camera.intrinsics == pytest.approx(SENSOR, rel=0.02)
    assert "stale calibration" in notes


def test_a_matrix_of_another_shape_is_not_used():
    with pytest.raises(InputError, match="stale calibration for about 640x480"):
        camera_of(info(np.array([[500.0, 0, 320], [0, 500, 240], [0, 0, 1]])))


@pytest.mark.parametrize(
    ("model", "d", "read_as", "count"),
    [
        ("equidistant", [0.1, 0.2, 0, 0, 0], "equidistant", 4),
        ("kannala_brandt", [0.1, 0.2, 0, 0, 0, 0, 0, 0], "equidistant", 4),
        ("plumb_bob", [0.1, 0.2, 0, 0, 0.3, 0, 0, 0], "plumb_bob", 5),
        ("plumb_bob", [0.1, 0.2], "plumb_bob", 4),
        ("plumb_bob", [0.1, 0.2, 0, 0, 0, 0.3, 0, 0], "rational_polynomial", 8),
        ("rational_polynomial", [0.1, 0.2, 0, 0, 0], "rational_polynomial", 8),
    ],
)
def test_zeros_at_the_end_of_the_distortion_do_not_count(model, d, read_as, count):
    lens = camera_of(info(model=model, d=d))[0].lens
    assert (lens.model, list(lens.coefficients)) == (read_as, [*d, 0, 0, 0][:count])


def test_a_coefficient_too_many_is_not_dropped():
    with pytest.raises(InputError, match="equidistant needs 4"):
        camera_of(info(model="equidistant", d=[0.1, 0, 0, 0, 0.1]))


@pytest.mark.parametrize("roll", [180, 90, -90, 170])
def test_a_camera_that_hangs_otherwise_gives_upright_images(rig, tmp_path, roll):
    turn = pose_matrix(Rotation.from_euler("z", roll, degrees=True).as_matrix())
    hung = replace(rig.main_camera, from_lidar=turn @ rig.main_camera.from_lidar)
    foot_and_head = np.array([[15, 1, -1.5], [15, 1, 0.5]])
    image = np.zeros((hung.height, hung.width, 3), np.uint8)
    for channel, (u, v) in enumerate(hung.project(foot_and_head)[0].round().astype(int)):
        image[v, u, channel] = 255

    camera = hung.upright()
    shown = camera.rectify(image)

    foot, head = (np.argwhere(shown[..., channel])[0, ::-1] for channel in (0, 1))
    assert np.array([foot, head]) == pytest.approx(camera.project(foot_and_head)[0], abs=0.6)
    assert foot[1] - head[1] > 90
    assert shown.shape[:2] == (camera.height, camera.width)
    write_rig(replace(rig, cameras=(camera,)), tmp_path / "rig.yaml")
    assert read_rig(tmp_path / "rig.yaml").main_camera.projection == pytest.approx(hung.projection)


def test_distortion_is_removed_before_the_image_is_turned(rig):
    turn = pose_matrix(Rotation.from_euler("z", 180, degrees=True).as_matrix())
    lens, camera = Lens(coefficients=(-0.2, 0, 0.02, 0.01)), rig.main_camera
    hung = replace(camera, from_lidar=turn @ camera.from_lidar, lens=lens)
    image = np.random.default_rng(0).integers(256, size=(375, 1242, 3), dtype=np.uint8)
    assert np.mean(hung.upright().rectify(image) != hung.rectify(image)[::-1, ::-1]) < 0.001
