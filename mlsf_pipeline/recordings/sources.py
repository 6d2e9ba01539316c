"""Opens whatever a user names as a source."""

import sys
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

from calibration.discovery.reports import Note
from calibration.rig import Rig
from calibration.rig_file import read_rig
from mlsf_core.errors import InputError, printable
from mlsf_core.pairing.synchroniser import SyncSettings
from mlsf_core.types import Frame
from mlsf_pipeline.recordings.bags.bag import Bag
from mlsf_pipeline.recordings.bags.left_out import left_out, why_blind
from mlsf_pipeline.recordings.bags.sensor_topics import Choices
from mlsf_pipeline.recordings.bags.storage import METADATA, BagFile, Storage, is_bag
from mlsf_pipeline.recordings.bags.writer import RIG_FILE
from mlsf_pipeline.recordings.files.folder import Files, assumed_rig, is_sensor_file
from mlsf_pipeline.recordings.kitti.drive import KittiDrive
from mlsf_pipeline.recordings.recording import Recording
from mlsf_pipeline.recordings.simulator.drives import CirclingDrive, DemoDrive

_SIMULATED: dict[str, type[Recording]] = {"demo": DemoDrive, "circling": CirclingDrive}


@dataclass(frozen=True)
class OpenRecording:
    """A recording's frames, with the rig that they are of."""

    rig: Rig
    source: Recording

    @property
    def problems(self) -> list[str]:
        """One line for each file or message that the frames so far had to do without."""
        return self.source.problems

    def __iter__(self) -> Iterator[Frame]:
        return self.source.frames(self.rig.camera_names)

    def __len__(self) -> int:
        return len(self.source)


def note_on_stderr(text: str) -> None:
    """Says what was assumed in place of something that the input lacks."""
    print(f"note: {printable(text)}", file=sys.stderr)


def open_recording(
    source: str | Path,
    rig: str | Path | None = None,
    cameras: str = "main",
    points: str = "",
    image: str = "",
    ego: str = "",
) -> OpenRecording:
    """A bag, drive, folder of files, video or "demo", with the arguments of `mlsf replay`."""
    recording, chosen = open_source(str(source), rig, cameras, None, Choices.of(points, image, ego))
    return OpenRecording(chosen, recording)


def open_source(
    source: str | Storage,
    rig: str | Path | None = None,
    cameras: str = "main",
    sync: SyncSettings | None = None,
    topics: Choices | None = None,
    note: Note = note_on_stderr,
) -> tuple[Recording, Rig]:
    """Any source of `mlsf replay`; and the named rig, else its own, with those cameras."""
    named = read_rig(rig, note) if rig else None
    if not isinstance(source, str):
        storage = source
    elif source not in _SIMULATED and (
        stored := _storage_at(path := Path(source).expanduser(), note)
    ):
        saved = (path if path.is_dir() else path.parent) / RIG_FILE
        storage, named = stored, named or (read_rig(saved, note) if saved.exists() else None)
    else:
        recording = _SIMULATED[source]() if source in _SIMULATED else KittiDrive(path)
        return recording, (named or recording.rig()).select(cameras).upright()
    topics = topics or Choices()
    if isinstance(storage, Files) and not named:
        named = assumed_rig(storage, topics, note)
    bag = _open_bag(storage, sync or SyncSettings(), topics, named, note)
    chosen = bag.rig().select(cameras).upright()
    for line in left_out(storage, bag.topics, bag.rig(), chosen.camera_names):
        note(line)
    return bag, chosen


def _open_bag(
    storage: Storage, sync: SyncSettings, topics: Choices, rig: Rig | None, note: Note
) -> Bag:
    try:
        return Bag(storage, sync, topics, rig, note)
    except InputError as error:
        raise InputError("; ".join([str(error), *why_blind(storage)])) from error


def _storage_at(path: Path, note: Note) -> Storage | None:
    """None for a KITTI drive, and for a folder that holds nothing to read."""
    if not path.exists():
        raise InputError(f"{path}: no such drive or bag")
    if path.is_file():
        return Files(path, note) if is_sensor_file(path) else BagFile(path)
    if is_bag(path):
        bag = BagFile(path)
        if len(bag.parts) > 1 and not (path / METADATA).exists():
            note(f"{path}: has no {METADATA}, so its {len(bag.parts)} files are taken for one bag")
        return bag
    if any(path.glob("velodyne_points/data")) or any(path.glob("image_*/data")):
        return None
    files = Files(path, note)
    return files if files.types else None
