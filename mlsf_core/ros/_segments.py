"""Fast DDS's shared-memory segments. A process locks a file beside its own, as long as it lives."""

import fcntl
import os
import time
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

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
