import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from calibration.kitti import read_kitti_rig
from mlsf_core.errors import InputError

P2 = np.array([[700, 0, 600, 45], [0, 700, 170, 0.2], [0, 0, 1, 0.003]])
RECTIFY = Rotation.from_rotvec([0.004, -0.007, 0.01]).as_matrix()
TO_CAMERA = np.array([[0, -1, 0, -0.004], [0, 0, -1, -0.076], [1, 0, 0, -0.272]])
DIALECTS = {
    "object": {"calib.txt": {"P2:": P2, "R0_rect:": RECTIFY, "Tr_velo_to_cam:": TO_CAMERA}},
    "tracking": {"calib.txt": {"P2:": P2, "R_rect": RECTIFY, "Tr_velo_cam": TO_CAMERA}},
    "odometry": {"calib.txt": {"P2:": P2, "Tr:": RECTIFY @ TO_CAMERA}},
    "raw": {
        "calib_cam_to_cam.txt": {
            "calib_time:": "09-Jan-2012 13:57:47",
            "R_rect_02:": np.eye(3),
            "R_rect_00:": RECTIFY,
            "P_rect_02:": P2,
        },
        "calib_velo_to_cam.txt": {"R:": TO_CAMERA[:, :3], "T:": TO_CAMERA[:, 3]},
    },
}


def write(folder, files, newline="\n"):
    for name, rows in files.items():
        lines = [" ".join([key, *map(str, np.ravel(values))]) for key, values in rows.items()]
        (folder / name).write_text((2 * newline).join(lines), newline="")
    return folder / name


@pytest.mark.parametrize("newline", ["\n", "\r\n"])
@pytest.mark.parametrize("dialect", DIALECTS)
def test_every_dialect_projects_as_kitti_defines_it(tmp_path, dialect, newline):
    camera = read_kitti_rig(write(tmp_path, DIALECTS[dialect], newline)).main_camera
    u, v, depth = P2 @ [*RECTIFY @ TO_CAMERA @ [20, 3, -1, 1], 1]
    pixels, depths = camera.project(np.array([[20.0, 3.0, -1.0]]))
    assert (*pixels[0], depths[0]) == pytest.approx((u / depth, v / depth, depth))


@pytest.mark.parametrize(
    ("change", "complaint"),
    [
        ({"P2:": P2[:2]}, "P2 needs 12 numbers"),
        ({"P2:": P2 * np.nan}, "P2 needs 12 numbers"),
        ({"P2:": P2 * 0}, "camera 2's projection has no focal length"),
        ({"Tr_velo_to_cam:": TO_CAMERA * 0}, "the LiDAR-to-camera matrix is not a rotation"),
    ],
)
def test_a_damaged_file_is_named(tmp_path, change, complaint):
    path = write(tmp_path, {"calib.txt": DIALECTS["object"]["calib.txt"] | change})
    with pytest.raises(InputError, match=f"calib.txt: {complaint}"):
        read_kitti_rig(path)


def test_kittis_own_files_of_one_day_agree_with_the_shipped_rig(data, clip, rig):
    for path in (clip.parent, data / "kitti/tracking/training/calib/0000.txt"):
        for read, shipped in zip(read_kitti_rig(path).cameras, rig.cameras, strict=True):
            assert read.name == shipped.name
            assert read.from_lidar == pytest.approx(shipped.from_lidar, abs=1e-4)
