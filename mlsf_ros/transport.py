"""The DDS settings that whole clouds and images need."""

import fcntl
import os
import time
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

from mlsf_core.resources import resource

FOLDER = Path("/dev/shm")
# Ports have other names. They are small, and Fast DDS uses a dead one again.
_LOCKS = f"fast*_{'[0-9a-f]' * 16}_el"
# A process that is starting makes the file first and locks it then, and fails if we hold it, s.
_SETTLED = 2.0


class _Segment(NamedTuple):
    lock: Path
    user: int
    is_alive: bool


def remove_dead_segments() -> None:
    """Of this user, as `fastdds shm clean` does. Each killed process leaves one behind."""
    for segment in _segments():
        if not segment.is_alive and segment.user == os.geteuid():
            with suppress(OSError):
                Path(str(segment.lock).removesuffix("_el")).unlink(missing_ok=True)
                segment.lock.unlink()


def other_users() -> set[int]:
    """Their processes and ours find each other, and may not write to each other's memory."""
    return {segment.user for segment in _segments() if segment.is_alive} - {os.geteuid()}


def _segments() -> Iterator[_Segment]:
    for lock in FOLDER.glob(_LOCKS):
        with suppress(OSError):  # it is gone already, or not ours to read
            made = lock.stat()
            if abs(time.time() - made.st_mtime) > _SETTLED:  # a board's clock may jump either way
                yield _Segment(lock, made.st_uid, _is_locked(lock))


def _is_locked(path: Path) -> bool:
    with path.open("rb") as file:
        try:
            fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            return True
    return False


_VARIABLE, _PROFILE = "FASTRTPS_DEFAULT_PROFILES_FILE", "config/fastdds.xml"


def use_dds_profile() -> None:
    """Must come before the first node. A profile that the user has named stays.

    It also makes room for the profile's large segment, so that restarts do not fill the memory.
    """
    remove_dead_segments()
    # On Humble, the profile's UDP transport would undo ROS_LOCALHOST_ONLY.
    if os.environ.get("ROS_LOCALHOST_ONLY") != "1":
        os.environ.setdefault(_VARIABLE, str(resource(_PROFILE)))


def describe_losses(topic: str) -> str:
    return (
        f"{topic}: messages are lost or late. Unless this computer is overloaded, start their "
        f"publisher with {_VARIABLE}={resource(_PROFILE)}. "
        "A bag plays without loss as source:=BAG lock_step:=true"
    )
