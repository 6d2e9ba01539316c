"""H.264 video, which browsers play and OpenCV's wheels cannot write."""

import errno
from pathlib import Path
from subprocess import PIPE, Popen

import imageio_ffmpeg

from mlsf_core.geometry import extent_of
from mlsf_core.types import Array

_INPUT = "-v error -y -f rawvideo -pix_fmt rgb24 -r 10"
# Sides must be even. Fragments keep the file playable if the writer is killed.
_OUTPUT = (
    "-vf pad=ceil(iw/2)*2:ceil(ih/2)*2 -vcodec libx264 -pix_fmt yuv420p -crf 20 "
    "-preset veryfast -g 20 -movflags frag_keyframe+empty_moov"
)


class Video:
    """Creates its file with the first picture. Raises OSError if it cannot be written."""

    def __init__(self, path: Path) -> None:
        self._path = path
        self._encoder: Popen[bytes] | None = None

    def add(self, picture: Array) -> None:
        self._encoder = self._encoder or self._start(*extent_of(picture))
        assert self._encoder.stdin
        try:
            self._encoder.stdin.write(picture.tobytes())
        except BrokenPipeError:
            self.close()

    def close(self) -> None:
        encoder, self._encoder = self._encoder, None
        if encoder is None:
            return
        complaints = encoder.communicate()[1].decode(errors="replace").splitlines()
        if encoder.returncode or complaints:
            cause = complaints[0].rpartition(": ")[2] if complaints else "the encoder was ended"
            raise OSError(errno.EIO, cause, str(self._path))

    def _start(self, width: int, height: int) -> "Popen[bytes]":
        """imageio-ffmpeg's own writer does not tell when FFmpeg has failed, as on a full disk."""
        self._path.parent.mkdir(parents=True, exist_ok=True)
        source = [*_INPUT.split(), "-s", f"{width}x{height}", "-i", "-"]
        target = [*_OUTPUT.split(), str(self._path.absolute())]
        # In a session of its own it outlasts Ctrl-C, and finishes the file.
        command = [imageio_ffmpeg.get_ffmpeg_exe(), *source, *target]
        return Popen(command, stdin=PIPE, stderr=PIPE, start_new_session=True)
