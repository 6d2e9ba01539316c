"""What the sensors' drivers have published, as far as it tells the rig."""

import re
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from calibration.poses import TransformTree
from mlsf_core.pairing.ego_sources import WORLD_FRAMES
from mlsf_core.types import Scan

Note = Callable[[str], None]


@dataclass(frozen=True, eq=False)
class CameraReport:
    name: str
    topic: str
    frame: str
    size: tuple[int, int]
    """Of its images."""
    info: Any | None


class Glimpse(NamedTuple):
    seconds: float
    """Since the first."""
    scan: Scan
    odometer: float | None
    """The forward speed that was last reported, m/s."""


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
    glimpses: Iterable[Glimpse] = ()
    """A few scans a second, which are read only as far as they are needed."""


def frame_of(report: CameraReport) -> str:
    return report.frame or (str(report.info.header.frame_id) if report.info else "") or report.name


# In order of preference. All have the vehicle's axes: REP 105's, REP 120's, and others in use.
_BASES = (
    *("base_footprint", "base_link", "base", "base_frame", "vehicle", "vehicle_frame"),
    *("vehicle_link", "ego_vehicle", "ego", "rear_axle", "chassis", "chassis_link", "car"),
)
_LIDARS = re.compile(r"(?i)lidar|laser|velo|vlp|ouster|hesai|pandar|livox|luminar|\bos\d?_sensor")


def bases(tree: TransformTree, frame: str) -> list[str]:
    """The vehicle's frames that `frame` is joined to, the best first."""
    named = (name for name in (frame.lstrip("/"), *tree.frames) if is_base(name))
    paths = {name: path for name in named if (path := tree.path(frame, name))}
    return sorted(paths, key=lambda name: (_BASES.index(_bare(name)), len(paths[name])))


def is_base(frame: str) -> bool:
    return _bare(frame) in _BASES


def is_world(frame: str) -> bool:
    return _bare(frame) in WORLD_FRAMES


def is_lidar(frame: str) -> bool:
    return bool(_LIDARS.search(frame))


def _bare(frame: str) -> str:
    """Without a robot's prefix."""
    return frame.rpartition("/")[2].lower()
