"""The pictures of a video file."""

import os
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import cv2

from mlsf_core import limits
from mlsf_core.errors import InputError, naming
from mlsf_core.types import SECOND, Array, Stamp

VIDEO_SUFFIXES = (".mp4", ".mov", ".avi", ".mkv", ".webm", ".m4v", ".mpg", ".mpeg", ".ts", ".mts")
# Some containers only estimate their count of pictures.
_WHOLE_SHARE = 0.9


def count_pictures(file: Path) -> int:
    with _opened(file) as video:
        return max(int(video.get(cv2.CAP_PROP_FRAME_COUNT)), 1)


def pictures(file: Path) -> Iterator[tuple[Stamp, Array]]:
    """Each in BGR, with its time from the start. One that ends early raises after its last."""
    with _opened(file) as video:
        count, expected = 0, int(video.get(cv2.CAP_PROP_FRAME_COUNT))
        while (pixels := video.read()[1]) is not None:
            yield round(video.get(cv2.CAP_PROP_POS_MSEC) * SECOND / 1000), pixels
            count += 1
    if count < _WHOLE_SHARE * expected:
        raise InputError(f"{file}: cut short or damaged after {count} of {expected} pictures")


@contextmanager
def _opened(file: Path) -> Iterator[Any]:
    os.environ.setdefault("OPENCV_FFMPEG_LOGLEVEL", "-8")  # our own line names the damage
    # FFmpeg would take the start of a relative name such as 12:30.mp4 for a protocol.
    video = cv2.VideoCapture(str(file.absolute()))
    try:
        if not video.isOpened():
            raise InputError(f"{file}: not a readable video")
        width, height = video.get(cv2.CAP_PROP_FRAME_WIDTH), video.get(cv2.CAP_PROP_FRAME_HEIGHT)
        with naming(file):
            limits.PIXELS.check(int(width * height))
        yield video
    finally:
        video.release()
