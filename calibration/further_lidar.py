"""LiDARs in addition to the main one, and the merging of their scans into its scan."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np
from pydantic import Field

from mlsf_core import limits
from mlsf_core.geometry import rotation_2d
from mlsf_core.mount import Mount
from mlsf_core.settings import Settings
from mlsf_core.types import EgoMotion, Scan, Vector3

MAIN_LIDAR = "main"
"""The name of the main LiDAR, which all positions are measured from."""


class FurtherLidar(Settings):
    """One entry of a rig's `more_lidars`."""

    name: str = Field(pattern=r"^[A-Za-z][A-Za-z0-9_]*$")
    """Names the LiDAR and its topic, `<name>/points`."""
    position: Vector3
    """Its position from the main LiDAR, in the vehicle's axes, m."""
    roll_pitch_yaw: Vector3 = (0.0, 0.0, 0.0)
    """The orientation of its frame on the vehicle, rad."""

    @property
    def topic(self) -> str:
        return f"{self.name}/points"

    @cached_property
    def mount(self) -> Mount:
        return Mount(self.roll_pitch_yaw)

    def place(self, scan: Scan) -> Scan:
        """Transforms a delivered scan into the vehicle's axes, with the main LiDAR as origin."""
        return self.mount.scan_to_vehicle(scan) + np.array([*self.position, 0], np.float32)


def compensate_ego_motion(scan: Scan, ego: EgoMotion, seconds: float) -> Scan:
    """Moves the points of a scan that is stamped `seconds` after its frame to the frame's time."""
    if not seconds:
        return scan
    rotation = np.eye(4, dtype=np.float32)
    rotation[:2, :2] = rotation_2d(ego.yaw_rate * seconds).T
    translation = np.array([*(ego.velocity or (0, 0)), 0, 0], np.float32) * np.float32(seconds)
    return np.asarray(scan @ rotation + translation)


def merge_scans(scans: Sequence[Scan]) -> Scan | None:
    """The points of all the scans as one scan, or None if there are no scans."""
    limits.POINTS.check(sum(map(len, scans)))
    return np.concatenate(scans) if len(scans) > 1 else next(iter(scans), None)
