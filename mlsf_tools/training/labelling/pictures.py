"""Reads the pictures to label from a folder, a video, a bag or a drive."""

import itertools
import shutil
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import NamedTuple

import cv2

from mlsf_core.errors import InputError
from mlsf_core.types import Array, Detection
from mlsf_pipeline.recordings.files.sensor_files import read_image
from mlsf_pipeline.recordings.sources import open_source
from mlsf_tools import console
from mlsf_tools.sources import live_or_named
from mlsf_tools.training.labelling.image_sets import SUFFIXES, image_files, read_image_set

_VIDEO_SUFFIXES = (".mp4", ".mov", ".avi", ".mkv", ".webm", ".m4v", ".mpg", ".ts")


class Picture(NamedTuple):
    name: str
    pixels: Array
    labels: Sequence[Detection] = ()
    """The labels that its source already has."""
    file: Path | None = None
    """Its image file, if it has one."""

    def save(self, folder: Path) -> None:
        if self.file:
            shutil.copyfile(self.file, folder / self.name)
        else:
            content = cv2.imencode(".jpg", cv2.cvtColor(self.pixels, cv2.COLOR_RGB2BGR))[1]
            (folder / self.name).write_bytes(content.tobytes())


def read_pictures(
    source: str, every: int, rig: str | None, cameras: str, problems: list[str]
) -> Iterator[Picture]:
    """Yields one picture in `every`. Unreadable ones are skipped, and named in `problems`."""
    path = Path(source).expanduser()
    if path.suffix.lower() in _VIDEO_SUFFIXES and not path.is_dir():
        return _from_video(path, every)
    if any(f.suffix.lower() in SUFFIXES for f in (*path.glob("*"), *path.glob("*[Ii]mages/*"))):
        return _from_folder(path, every, problems)
    return _from_recording(source, every, rig, cameras, problems)


def _from_folder(folder: Path, every: int, problems: list[str]) -> Iterator[Picture]:
    if given := read_image_set(folder):
        console.out.print(given.description)
    labels = {file.resolve(): each for file, each in given.labels.items()} if given else {}
    for file in image_files(folder)[::every]:
        try:
            yield Picture(file.name, read_image(file), labels.get(file.resolve(), ()), file)
        except InputError as error:
            problems.append(str(error))


def _from_video(file: Path, every: int) -> Iterator[Picture]:
    video = cv2.VideoCapture(str(file))
    if not video.isOpened():
        raise InputError(f"{file}: not a readable video")
    for number in itertools.takewhile(lambda _: video.grab(), itertools.count()):
        if number % every == 0:
            pixels = cv2.cvtColor(video.retrieve()[1], cv2.COLOR_BGR2RGB)
            yield Picture(f"{file.stem}_{number:06d}.jpg", pixels)


def _from_recording(
    source: str, every: int, rig_file: str | None, cameras: str, problems: list[str]
) -> Iterator[Picture]:
    """The cameras' images, rectified as they are for the detector."""
    recording, rig = open_source(live_or_named(source), rig_file, cameras)
    for frame in itertools.islice(recording.frames(rig.camera_names), 0, None, every):
        for name, image in rig.prepare(frame).images.items():
            yield Picture(f"{name.replace('/', '_')}_{frame.number:06d}.jpg", image.pixels)
    problems += recording.problems
