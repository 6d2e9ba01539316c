from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from calibration.camera_info import disagreement
from calibration.rig_file import read_rig, write_rig
from mlsf_core.errors import InputError
from mlsf_core.files import resource
from mlsf_core.geometry import corners
from mlsf_core.types import Object3D


def turned_anyhow(camera, rng):
    pose = np.eye(4)
    pose[:3, :3] = Rotation.from_rotvec(rng.normal(0, 1.5, 3)).as_matrix()
    pose[:3, 3] = rng.normal(0, 1, 3)
    return replace(camera, from_lidar=pose)


@pytest.mark.parametrize("seed", range(10))
def test_a_point_on_a_pixels_ray_projects_to_that_pixel(rig, seed):
    rng = np.random.default_rng(seed)
    camera = turned_anyhow(rig.main_camera, rng)
    pixels, depths = rng.uniform(0, 375, (20, 2)), rng.uniform(1, 80, 20)
    projected = camera.project(camera.position + depths[:, None] * camera.rays(pixels))
    assert np.column_stack(projected) == pytest.approx(np.column_stack([pixels, depths]))


@pytest.mark.parametrize("seed", range(10))
def test_a_rig_survives_its_file(rig, tmp_path, seed):
    camera = turned_anyhow(rig.main_camera, np.random.default_rng(seed))
    write_rig(replace(rig, cameras=(camera,)), tmp_path / "rig.yaml")
    read = read_rig(tmp_path / "rig.yaml")
    assert (read.lidar, read.vehicle) == (rig.lidar, rig.vehicle)
    assert read.main_camera.from_lidar == pytest.approx(camera.from_lidar)
    assert read.main_camera.intrinsics == pytest.approx(camera.intrinsics)


def test_a_car_alongside_is_cut_at_the_camera_and_one_behind_is_unseen(rig):
    def box(x):
        return rig.main_camera.project_box(corners(Object3D((x, 2.0, -1.0), (6.0, 1.8, 1.5))))

    left, _, right, bottom = box(2.0)
    assert (left, bottom) == (0, 375)
    assert right == pytest.approx(609.6 - 721.5 * (1.1 - 0.058) / (5 - 0.27), abs=3)
    assert box(-10.0) is None


def test_cameras_are_chosen_by_name(rig):
    assert rig.select("main").camera_names == ("image_02",)
    assert rig.select("image_01, image_02").main_camera.name == "image_01"
    with pytest.raises(InputError, match=r"no 'front' \(it has image_02, image_03"):
        rig.select("front")


@pytest.mark.parametrize(
    ("old", "new", "complaint"),
    [
        ("height: 1.73", "height: -1", "lidar.height: input should be greater than 0, not -1"),
        ("width: 1.815", "widht: 1.815", "unknown key 'widht'; the nearest known one is 'width'"),
        ("  length: 4.8\n", "", "vehicle.length: field required"),
        ("name: image_03", "name: image_02", "two cameras are named 'image_02'"),
        ("length: 4.8", "length: 4.8\n  length: 5", r"line \d+: 'length' is given twice"),
        ("format: 1", "format: 2", "format: input should be 1"),
    ],
)
def test_a_wrong_rig_file_is_named_with_its_key(tmp_path, old, new, complaint):
    path = tmp_path / "mine.yaml"
    path.write_text(resource("config/rigs/kitti.yaml").read_text().replace(old, new))
    with pytest.raises(InputError, match=f"mine.yaml: .*{complaint}"):
        read_rig(path)


def typed(tmp_path, old, new):
    text, notes = resource("config/rigs/kitti.yaml").read_text(), []
    assert old in text
    (tmp_path / "mine.yaml").write_text(text.replace(old, new, 1))
    read_rig(tmp_path / "mine.yaml", notes.append)
    return " ".join(notes)


@pytest.mark.parametrize(
    ("old", "new", "remedy"),
    [
        ("[0, 0, 0]  #", "[0, 10, 0]  #", "lidar.roll_pitch_yaw in radians: 10 degrees are 0.1745"),
        ("0.00012]", "-90]", "cameras.0.roll_pitch_yaw in radians"),
        ("height: 1.73", "height: 173", "lidar.height in metres"),
        ("length: 4.8", "length: 4800", "vehicle.length in metres"),
        ("[0.2701, 0.0579, -0.0720]", "[270, 58, -72]", "cameras.0.position in metres"),
        ("[721.5377, 721.5377]", "[4.0, 4.0]", "cameras.0.focal_length.* in pixels"),
    ],
)
def test_a_value_in_the_wrong_unit_is_refused_with_the_right_one(tmp_path, old, new, remedy):
    with pytest.raises(InputError, match=f"mine.yaml: .*{remedy}"):
        typed(tmp_path, old, new)


@pytest.mark.parametrize(
    ("old", "new", "doubt"),
    [
        ("[0.01056, -0.01045, 0.00012]", "[-1.5708, 0, -1.5708]", "optical frame's angles"),
        ("[0.01056, -0.01045, 0.00012]", "[-1.5708, 0, 1.5708]", "optical frame's angles"),
        ("[0.01056, -0.01045, 0.00012]", "[1.5708, -1.5708, 0]", "look straight up"),
        ("[0.2701, 0.0579, -0.0720]", "[0, 0.1, -2.0]", "under the road"),
        ("[609.5593, 172.854]", "[0.49, 0.46]", "principal_point"),
        ("width: 1.815", "width: 6", "metres"),
        ("front: 2.9", "front: -2.9", "not on the vehicle"),
    ],
)
def test_what_looks_like_wrong_axes_or_units_gets_a_note(tmp_path, old, new, doubt):
    assert doubt in typed(tmp_path, old, new)
    assert not typed(tmp_path, old, old)


@pytest.mark.parametrize(
    "text",
    [
        "%YAML:1.0\n---\nK: !!opencv-matrix\n  rows: 3\n",
        '<?xml version="1.0"?>\n<opencv_storage/>\n',
        "image_width: 640\ncamera_matrix: {rows: 3, cols: 3}\n",
    ],
)
def test_another_tools_calibration_is_said_to_be_no_rig_file(tmp_path, text):
    (tmp_path / "camera.yaml").write_text(text)
    with pytest.raises(InputError, match=r"camera.yaml: not a rig file.*mlsf calibrate"):
        read_rig(tmp_path / "camera.yaml")


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_a_rig_saved_on_windows_reads_the_same(rig, tmp_path, encoding):
    text = resource("config/rigs/kitti.yaml").read_text().replace("1.73", "173e-2")
    (tmp_path / "rig.yaml").write_bytes(text.replace("\n", "\r\n").encode(encoding))
    assert read_rig(tmp_path / "rig.yaml").lidar == rig.lidar


def test_camera_info_is_held_against_the_rig(rig):
    camera = rig.main_camera

    def problem(k, size=(1242, 375)):
        return disagreement(camera, SimpleNamespace(width=size[0], height=size[1], k=k, p=[0] * 12))

    assert problem(camera.intrinsics) is None
    assert problem(camera.resized(621, 188).intrinsics, (621, 188)) is None
    assert "not calibrated" in problem([0] * 9)
    assert "swapped" in problem(camera.intrinsics, (375, 1242))
    assert "focal length 866" in problem(camera.intrinsics * 1.2)
