"""The rig as a YAML file."""

from pathlib import Path
from typing import Literal

import numpy as np
import yaml
from pydantic import Field, PositiveFloat, PositiveInt, field_validator

from calibration.camera import OPTICAL_AXES, Camera
from calibration.further_lidar import MAIN, FurtherLidar
from calibration.kitti import read_kitti_rig
from calibration.lens import Lens
from calibration.poses import pose_matrix, roll_pitch_yaw
from calibration.rig import Lidar, Rig, Vehicle
from mlsf_core import limits
from mlsf_core._rotations import from_roll_pitch_yaw
from mlsf_core.errors import naming
from mlsf_core.files import write_whole
from mlsf_core.resources import file_or_shipped
from mlsf_core.settings import Settings, load
from mlsf_core.types import Array, Vector2, Vector3


class _Pose(Settings):
    position: Vector3
    roll_pitch_yaw: Vector3 = (0.0, 0.0, 0.0)

    @classmethod
    def of(cls, pose: Array) -> "_Pose":
        return cls(position=pose[:3, 3].tolist(), roll_pitch_yaw=roll_pitch_yaw(pose[:3, :3]))

    def matrix(self) -> Array:
        return pose_matrix(from_roll_pitch_yaw(self.roll_pitch_yaw), self.position)


class _CameraEntry(Settings):
    name: str = Field(pattern=r"^[A-Za-z][A-Za-z0-9_]*$")  # it becomes part of a topic
    size: tuple[PositiveInt, PositiveInt]
    focal_length: tuple[PositiveFloat, PositiveFloat]
    principal_point: Vector2
    position: Vector3
    roll_pitch_yaw: Vector3 = (0.0, 0.0, 0.0)
    lens: Lens | None = None

    @classmethod
    def of(cls, camera: Camera) -> "_CameraEntry":
        return cls(
            name=camera.name,
            size=(camera.width, camera.height),
            focal_length=camera.intrinsics.diagonal()[:2].tolist(),
            principal_point=camera.intrinsics[:2, 2].tolist(),
            position=camera.position.tolist(),
            roll_pitch_yaw=roll_pitch_yaw(camera.from_lidar[:3, :3].T @ OPTICAL_AXES.T),
            lens=camera.lens,
        )

    def camera(self) -> Camera:
        intrinsics = np.diag([*self.focal_length, 1.0])
        intrinsics[:2, 2] = self.principal_point
        pose = _Pose(position=self.position, roll_pitch_yaw=self.roll_pitch_yaw).matrix()
        pose[:3, :3] = pose[:3, :3] @ OPTICAL_AXES
        return Camera(self.name, *self.size, intrinsics, np.linalg.inv(pose), self.lens)


class _RigFile(Settings):
    format: Literal[1] = 1
    lidar: Lidar
    vehicle: Vehicle
    cameras: tuple[_CameraEntry, ...] = ()
    motion_frames: dict[str, _Pose] = Field(default_factory=dict)
    more_lidars: tuple[FurtherLidar, ...] | None = None

    @field_validator("more_lidars")
    @classmethod
    def _lidars_differ(cls, lidars: tuple[FurtherLidar, ...] | None) -> object:
        names = [MAIN, *(lidar.name for lidar in lidars or ())]
        limits.LIDARS.check(len(names))
        if twice := [name for name in names if names.count(name) > 1]:
            raise ValueError(f"two LiDARs are named '{twice[0]}'")
        return lidars

    @field_validator("cameras")
    @classmethod
    def _names_differ(cls, cameras: tuple[_CameraEntry, ...]) -> tuple[_CameraEntry, ...]:
        names = [camera.name for camera in cameras]
        for name in names:
            if names.count(name) > 1:
                raise ValueError(f"two cameras are named '{name}'")
        return cameras


def read_rig(name: str | Path) -> Rig:
    """Reads a rig file, a shipped rig by name, or a KITTI calibration file or folder."""
    path = file_or_shipped(name, "config/rigs", ".yaml")
    if path.is_dir() or path.suffix.lower() == ".txt":
        return read_kitti_rig(path)
    content = load(_RigFile, path)
    with naming(path):
        limits.CAMERAS.check(len(content.cameras))
        for entry in content.cameras:
            limits.PIXELS.check(entry.size[0] * entry.size[1])
    cameras = tuple(entry.camera() for entry in content.cameras)
    motion_frames = {name: pose.matrix() for name, pose in content.motion_frames.items()}
    return Rig(content.lidar, content.vehicle, cameras, motion_frames, content.more_lidars or ())


def write_rig(rig: Rig, path: Path) -> None:
    cameras = tuple(_CameraEntry.of(camera) for camera in rig.cameras)
    poses = {name: _Pose.of(pose) for name, pose in rig.motion_frames.items()}
    content = _RigFile(lidar=rig.lidar, vehicle=rig.vehicle, cameras=cameras, motion_frames=poses)
    content = content.model_copy(update={"more_lidars": rig.more_lidars or None})
    values = content.model_dump(mode="json", exclude_none=True)
    write_whole(path, yaml.safe_dump(values, sort_keys=False, default_flow_style=None))
