"""Works out a rig from what the sensors' drivers publish: CameraInfo, transforms and a scan."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from calibration.camera import OPTICAL_AXES, Camera
from calibration.camera_info import optics, stereo_offset
from calibration.further_lidar import FurtherLidar
from calibration.ground_plane import find_ground
from calibration.kitti import KITTI_LIDAR, KITTI_VEHICLE, is_kitti_size
from calibration.poses import TransformTree, pose_matrix, roll_pitch_yaw
from calibration.rig import Lidar, Rig, Vehicle
from calibration.rig_file import read_rig
from mlsf_core import limits
from mlsf_core._rotations import from_rotation_vector
from mlsf_core.errors import InputError
from mlsf_core.mount import Mount
from mlsf_core.types import Array, Scan

Note = Callable[[str], None]

# REP 105 and REP 120: both have the vehicle's axes.
_BASES = ("base_footprint", "base_link")
# The ground stage follows a lesser tilt by itself, and one scan cannot tell it from a slope.
_LEAST_TILT, _LEAST_TURN = np.radians(2.5), np.radians(0.25)
_LOWEST_SENSOR = 0.2
# Between the bumper and the nearest that a sensor could be, m.
_CLEARANCE = 0.2


@dataclass(frozen=True, eq=False)
class CameraReport:
    name: str
    topic: str
    frame: str
    size: tuple[int, int]
    """Of its images."""
    info: Any | None


@dataclass(frozen=True, eq=False)
class Reports:
    """One message of each sensor."""

    lidar_frame: str
    scan: Scan | None
    cameras: Sequence[CameraReport]
    motion_frames: Sequence[str]
    tree: TransformTree
    more_lidars: Mapping[str, str] = field(default_factory=dict)
    """The frame of each, by its name."""


def discover_rig(reports: Reports, note: Note) -> Rig:
    """`note` is told all that had to be assumed or left out."""
    limits.CAMERAS.check(len(reports.cameras))
    if _is_bare_kitti(reports):
        note("the images are KITTI's and come without calibration, so KITTI's rig is assumed")
        rig = read_rig("kitti")
        names = {report.name for report in reports.cameras}
        return replace(
            rig,
            lidar=rig.lidar.model_copy(update={"frame": reports.lidar_frame or rig.lidar.frame}),
            cameras=tuple(camera for camera in rig.cameras if camera.name in names),
        )
    tree = reports.tree
    # Without a LiDAR, results are placed from the first camera.
    origin = reports.lidar_frame if reports.scan is not None else _frame_of(reports.cameras[0])
    lidar, base = _place_origin(reports, origin, note)
    level = np.eye(4)
    level[:3, :3] = Mount(lidar.roll_pitch_yaw).rotation

    def pose_of(frame: str) -> Array | None:
        pose = tree.pose(frame, origin)
        return None if pose is None else level @ pose

    cameras, problems = [], []
    for report in reports.cameras:
        try:
            cameras.append(_camera(report, reports, pose_of(_frame_of(report)), note))
        except InputError as error:
            problems.append(f"{report.topic}: {error}")
    if reports.scan is None and not cameras:
        raise InputError(f"{problems[0]}; name a rig")
    for problem in problems:
        note(f"{problem}; this camera is left out")
    poses = {frame: pose for frame in reports.motion_frames if (pose := pose_of(frame)) is not None}
    more = tuple(_further(name, f, pose_of(f), note) for name, f in reports.more_lidars.items())
    return Rig(lidar, _vehicle(reports, lidar, base, note), _forward_first(cameras), poses, more)


def _further(name: str, frame: str, pose: Array | None, note: Note) -> FurtherLidar:
    if pose is None:
        remedy = "choose one with --points, or name a rig that has more_lidars"
        raise InputError(
            f"several topics hold point clouds, and no transform places '{frame}'; {remedy}"
        )
    note(f"the LiDAR '{name}' is merged in, from its frame '{frame}'; --points chooses others")
    angles = roll_pitch_yaw(pose[:3, :3])
    return FurtherLidar(name=name, position=pose[:3, 3].tolist(), roll_pitch_yaw=angles)


def _is_bare_kitti(reports: Reports) -> bool:
    names = read_rig("kitti").camera_names
    return bool(reports.cameras) and all(
        report.info is None and report.name in names and is_kitti_size(report.size)
        for report in reports.cameras
    )


def _frame_of(report: CameraReport) -> str:
    return report.frame or (str(report.info.header.frame_id) if report.info else "") or report.name


def _place_origin(reports: Reports, origin: str, note: Note) -> tuple[Lidar, Array | None]:
    """Also its pose on the vehicle's base, if the transforms have one."""
    poses = (reports.tree.pose(origin, base) for base in _BASES)
    base = next((pose for pose in poses if pose is not None), None)
    rotation = np.eye(3) if reports.scan is not None else OPTICAL_AXES
    if base is not None:
        rotation = base[:3, :3]
    ground = None
    if reports.scan is not None:
        ground = find_ground(reports.scan[:, :3] @ rotation.T)
    if base is None:
        note(f"no transform from base_link to '{origin}', so that is taken to face forward")
        if ground:
            axis = np.cross(ground.normal, (0, 0, 1))
            rotation = from_rotation_vector(axis * np.arccos(ground.normal[2]) / _norm(axis))
    roll, pitch, yaw = roll_pitch_yaw(rotation)
    if np.hypot(roll, pitch) < _LEAST_TILT:
        roll = pitch = 0.0
    if ground:
        height = round(ground.height, 2)
    elif base is not None and base[2, 3] > _LOWEST_SENSOR:
        height = float(base[2, 3])
    else:
        height = KITTI_LIDAR.height
        note(f"nothing tells how high '{origin}' is above the road, so {height} m is assumed")
    angles = (roll, pitch, yaw if abs(yaw) > _LEAST_TURN else 0.0)
    return Lidar(frame=origin.lstrip("/") or "lidar", height=height, roll_pitch_yaw=angles), base


def _norm(vector: Array) -> float:
    return max(float(np.linalg.norm(vector)), 1e-12)


def _camera(report: CameraReport, reports: Reports, pose: Array | None, note: Note) -> Camera:
    if report.info is None:
        raise InputError("it has no CameraInfo")
    if pose is None:
        raise InputError(f"no static transform leads to its frame '{_frame_of(report)}'")
    # KITTI's converters publish rectified images as image_raw, beside the raw lens's K and D.
    rectified = "rect" in report.topic or is_kitti_size(report.size)
    camera = optics(report.name, report.info, report.size, rectified, note)
    # Some drivers name the camera's body frame, whose z is up, in place of its optical frame.
    if pose[2, 2] > np.cos(np.radians(20)):
        pose = pose @ pose_matrix(OPTICAL_AXES)
    from_lidar = np.linalg.inv(pose)
    # A camera with a frame of its own is already offset by it.
    if sum(_frame_of(other) == _frame_of(report) for other in reports.cameras) > 1:
        from_lidar[:3, 3] += stereo_offset(report.info)
    return replace(camera, from_lidar=from_lidar)


def _forward_first(cameras: list[Camera]) -> tuple[Camera, ...]:
    """Cameras that look the same way, to a tenth, keep their order."""
    return tuple(sorted(cameras, key=lambda camera: -round(camera.from_lidar[2, 0], 1)))


def _vehicle(reports: Reports, lidar: Lidar, base: Array | None, note: Note) -> Vehicle:
    usual = KITTI_VEHICLE
    if any(is_kitti_size(report.size) for report in reports.cameras):
        return usual
    note(
        f"no message gives the vehicle's outline, so the bumper is taken to be {usual.front} m "
        "ahead; correct that in the rig file that `mlsf calibrate` writes"
    )
    centre_y = 0.0 if base is None else -round(float(base[1, 3]), 3)
    height = max(usual.height, round(lidar.height + _CLEARANCE, 2))
    return usual.model_copy(update={"centre_y": centre_y, "height": height})
