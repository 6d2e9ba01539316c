"""What the sensors' drivers have published, as far as it tells the rig."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from calibration.poses import TransformTree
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
