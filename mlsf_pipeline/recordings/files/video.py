"""Reads the frames of a video file with OpenCV."""

import os
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import cv2

from mlsf_core import limits
from mlsf_core.errors import InputError, errors_from
from mlsf_core.types import SECOND, Array, Stamp

VIDEO_SUFFIXES = (".mp4", ".mov", ".avi", ".mkv", ".webm", ".m4v", ".mpg", ".mpeg", ".ts", ".mts")
# A video counts as truncated if less than this share of its stated frames can be read. The share
# is below 1, since some containers only estimate that count.
_MIN_SHARE_READ = 0.9


def count_frames(file: Path) -> int:
    with _opened(file) as video:
        return max(int(video.get(cv2.CAP_PROP_FRAME_COUNT)), 1)


def read_frames(file: Path) -> Iterator[tuple[Stamp, Array]]:
    """Yields each frame's time from the start, and its pixels in BGR.

    A truncated video raises InputError after its last readable frame.
    """
    with _opened(file) as video:
        count, expected = 0, int(video.get(cv2.CAP_PROP_FRAME_COUNT))
        while (pixels := video.read()[1]) is not None:
            yield round(video.get(cv2.CAP_PROP_POS_MSEC) * SECOND / 1000), pixels
            count += 1
    if count < _MIN_SHARE_READ * expected:
        raise InputError(f"{file}: cut short or damaged after {count} of {expected} pictures")


@contextmanager
def _opened(file: Path) -> Iterator[Any]:
    os.environ.setdefault(
        "OPENCV_FFMPEG_LOGLEVEL", "-8"
    )  # silent, since we report damage ourselves
    # FFmpeg would take the start of a relative name such as 12:30.mp4 for a protocol.
    video = cv2.VideoCapture(str(file.absolute()))
    try:
        if not video.isOpened():
            raise InputError(f"{file}: not a readable video")
        width, height = video.get(cv2.CAP_PROP_FRAME_WIDTH), video.get(cv2.CAP_PROP_FRAME_HEIGHT)
        with errors_from(file):
            limits.PIXELS.check(int(width * height))
        yield video
    finally:
        video.release()
