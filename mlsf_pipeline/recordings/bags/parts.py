"""Finds the data files that make up a bag, even if it is split or has lost its metadata."""

import re
from pathlib import Path

from mlsf_core.errors import InputError
from mlsf_core.files import read_yaml

METADATA = "metadata.yaml"
# A recorder may compress a part once it is full. ROS 1 adds .active to the part that it is writing.
_DATA_FILE = re.compile(r"(?P<stem>.+)\.(?P<format>db3|mcap|bag)(?P<state>\.zstd?|\.active)?", re.I)
# The name of a split bag's part ends in its number. ROS 1 puts the part's start time before that.
_PART = re.compile(r"(?P<bag>.*?)(\d{4}(-\d\d){5})?_(?P<number>\d+)")


def format_of(file: Path) -> str:
    """Returns "db3", "mcap" or "bag" by the file's name, and "" for any other file."""
    return found["format"].lower() if (found := _DATA_FILE.fullmatch(file.name)) else ""


def is_bag(folder: Path) -> bool:
    return (folder / METADATA).exists() or bool(_data_files(folder))


def parts_of(path: Path) -> list[Path]:
    """Returns a bag's data files in recording order. One that metadata.yaml lists may not exist."""
    if not path.is_dir():
        return parts_of(path.parent) if path.name == METADATA else [path]
    files = _data_files(path)
    listed = [path / name for name in _listed(path / METADATA)]
    # A part may have been compressed or decompressed since it was listed.
    parts = [file if file.exists() else files.get(_stem(file), file) for file in listed]
    if (numbered := _numbered(files)) and set(parts) <= set(numbered):  # the list may be truncated
        return numbered
    if any(part.exists() for part in parts):
        return parts
    if not files:
        raise InputError(f"{path}: holds {METADATA}, but no .db3 or .mcap file")
    if len(files) > 1 and not numbered:
        raise InputError(
            f"{path}: holds {len(files)} bag files that are not one bag's numbered parts; name one"
        )
    return numbered or list(files.values())


def _numbered(files: dict[str, Path]) -> list[Path]:
    """Sorts the files by their numbers. Returns nothing unless all are parts of one bag."""
    parts = [part for stem in files if (part := _PART.fullmatch(stem))]
    by_number = {int(part["number"]): files[part.string] for part in parts}
    if len(by_number) < len(files) or len({part["bag"] for part in parts}) > 1:
        return []
    return [by_number[number] for number in sorted(by_number)]


def _listed(metadata: Path) -> list[str]:
    """Returns the names of the data files that metadata.yaml lists, if it can be read.

    A recorder writes this file last, so a power cut leaves it missing, empty or truncated.
    """
    try:
        names = read_yaml(metadata)["rosbag2_bagfile_information"]["relative_file_paths"]
        return [Path(name).name for name in names if format_of(Path(name))]
    except (InputError, KeyError, TypeError):
        return []


def _data_files(folder: Path) -> dict[str, Path]:
    """Returns the data files by stem. A plain file wins over its compressed copy.

    The recorder may have stopped while it was writing that copy.
    """
    files = (file for file in folder.iterdir() if format_of(file) and file.is_file())
    # `rosbag reindex` keeps the old file as .orig, and macOS adds hidden ._ files on USB drives.
    own = (f for f in files if not f.name.startswith(".") and not _stem(f).endswith(".orig"))
    return {_stem(file): file for file in sorted(own, reverse=True)}


def _stem(file: Path) -> str:
    return found["stem"] if (found := _DATA_FILE.fullmatch(file.name)) else file.stem
