"""H.264 video, which browsers play and OpenCV's wheels cannot write."""

from collections.abc import Generator
from pathlib import Path

import imageio_ffmpeg

from mlsf_core.types import Array

_FRAME_RATE = 10
# Fragments keep the file playable if the writer is killed.
_OPTIONS = ["-preset", "veryfast", "-g", "20", "-movflags", "frag_keyframe+empty_moov"]


class Video:
    """Creates its file with the first picture."""

    def __init__(self, path: Path) -> None:
        self._path = path
        self._encoder: Generator[None, Array | None, None] | None = None

    def add(self, picture: Array) -> None:
        if self._encoder is None:
            self._path.parent.mkdir(parents=True, exist_ok=True)
            self._encoder = imageio_ffmpeg.write_frames(
                str(self._path),
                picture.shape[1::-1],
                fps=_FRAME_RATE,
                quality=6,
                macro_block_size=2,
                output_params=_OPTIONS,
            )
            self._encoder.send(None)
        self._encoder.send(picture)

    def close(self) -> None:
        if self._encoder is not None:
            self._encoder.close()
