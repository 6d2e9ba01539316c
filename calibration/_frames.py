"""What the name of a frame says about it."""

import re

from calibration.poses import TransformTree
from mlsf_core._ego_sources import WORLD_FRAMES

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
