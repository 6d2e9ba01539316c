"""Finds the files of each frame in the layout of KITTI's object benchmark."""

from dataclasses import dataclass
from pathlib import Path

from calibration.discovery.reports import Note
from mlsf_core.errors import InputError
from mlsf_core.files import read_rows, require_folder
from mlsf_pipeline.recordings.files.sensor_files import IMAGE_SUFFIXES
from mlsf_pipeline.recordings.kitti.drive import numbered_files


@dataclass(frozen=True)
class ObjectFrame:
    name: str
    image: Path
    calibration: Path
    scan: Path | None


def read_ids(path: Path) -> list[int]:
    """Reads the frame numbers of a split such as `ImageSets/val.txt`."""
    rows = read_rows(path)
    for line, words in rows:
        if len(words) != 1 or not words[0].isdecimal():
            raise InputError(f"{path}: line {line}: expected one frame number")
    return list(dict.fromkeys(int(words[0]) for _, words in rows))


def object_frames(folder: Path, ids: Path | None, note: Note) -> list[ObjectFrame]:
    """Returns the frames of a folder with `image_2` and `calib`: all, or those listed in `ids`."""
    images = numbered_files(require_folder(require_folder(folder) / "image_2"), IMAGE_SUFFIXES)
    files = sorted(
        f for f in (folder / "image_2").glob("[!.]*") if f.suffix.lower() in IMAGE_SUFFIXES
    )
    if unnumbered := [file for file in files if not file.stem.isdecimal()]:
        rule = "in KITTI's layout, files must be named by numbers alone, such as 000000.png"
        if not images:
            raise InputError(f"{unnumbered[0]}: {rule}")
        note(f"left out {len(unnumbered)} images such as {unnumbered[0]}: {rule}")
    scans = numbered_files(folder / "velodyne_reduced", (".bin",))
    scans |= numbered_files(folder / "velodyne", (".bin",))
    frames = []
    for number in read_ids(ids) if ids else images:
        if number not in images:
            raise InputError(f"{folder / 'image_2'}: no image of frame {number:06d}")
        name = images[number].stem
        calibration = folder / "calib" / f"{name}.txt"
        frames.append(ObjectFrame(name, images[number], calibration, scans.get(number)))
    if not frames:
        raise InputError(f"{ids or folder / 'image_2'}: no frames")
    return frames
