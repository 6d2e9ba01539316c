"""Tells which of a recording's point clouds are its LiDARs', and which of them is the main one."""

import re
from collections.abc import Callable, Mapping, Sequence
from typing import Any

from calibration.further_lidar import MAIN
from calibration.rig import Rig
from mlsf_core import limits
from mlsf_core.errors import InputError

# A cloud in one of these frames has been merged or mapped from the others.
_DERIVED = re.compile(r"/?(base_\w+|odom|map|world)")
_CLOUD_WORDS = re.compile(r"(?i)mlsf|lidar|sensing|points?|cloud|pointcloud2?|raw")


def lidar_topics(
    offered: Sequence[str],
    named: Sequence[str],
    rig: Rig | None,
    first_clouds: Callable[[], Mapping[str, Any]],
) -> dict[str, str]:
    """The topic of each LiDAR by its name. `first_clouds` reads a message of each `offered` one."""
    if rig:
        return _of_rig(offered, named, list(rig.lidar_topics))
    topics = named or (offered if len(offered) < 2 else _by_size(offered, first_clouds()))
    limits.LIDARS.check(len(topics))
    names = [MAIN, *map(lidar_name, topics[1:])]
    unique = (name if names.index(name) == k else f"{name}_{k}" for k, name in enumerate(names))
    return dict(zip(unique, topics, strict=False))


def lidar_name(topic: str) -> str:
    """Such as `left` for /lidar/left/points_raw."""
    words = re.findall(r"[A-Za-z0-9]+", topic)
    name = "_".join(word for word in words if not _CLOUD_WORDS.fullmatch(word))
    return name if name[:1].isalpha() else f"lidar_{name}".rstrip("_")


def _of_rig(offered: Sequence[str], named: Sequence[str], names: list[str]) -> dict[str, str]:
    if len(named) > 1:
        if len(named) != len(names):
            counts = f"{len(named)} topics for the rig's {len(names)} LiDARs"
            raise InputError(f"--points: {counts}; list the others under more_lidars")
        return dict(zip(names, named, strict=True))
    further = {lidar_name(topic): topic for topic in offered if topic not in named}
    further = {name: further[name] for name in names[1:] if name in further}
    rest = named or [topic for topic in offered if topic not in further.values()]
    if len(rest) > 1:
        raise _ambiguous(offered)
    return dict(zip([MAIN], rest, strict=False)) | further


def _by_size(offered: Sequence[str], clouds: Mapping[str, Any]) -> list[str]:
    """The densest comes first. Clouds that share a frame are one LiDAR's, raw and filtered."""
    frames = [cloud.header.frame_id for cloud in clouds.values()]
    if len(set(frames)) < max(len(frames), 1) or any(map(_DERIVED.fullmatch, frames)):
        raise _ambiguous(offered)
    return sorted(clouds, key=lambda topic: -clouds[topic].width * clouds[topic].height)


def _ambiguous(offered: Sequence[str]) -> InputError:
    listed = ", ".join(offered)
    return InputError(f"several topics hold point clouds; choose with --points: {listed}")
