"""Opens whatever a user names as a source."""

import sys
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

from calibration.discovery import Note
from calibration.rig import Rig
from calibration.rig_file import read_rig
from mlsf_core.errors import InputError, printable
from mlsf_core.synchroniser import SyncSettings
from mlsf_core.types import Frame
from mlsf_pipeline._tools import tool
from mlsf_pipeline.recordings.bag import Bag
from mlsf_pipeline.recordings.bag_storage import BagFile, Storage
from mlsf_pipeline.recordings.bag_writer import RIG_FILE
from mlsf_pipeline.recordings.kitti_drive import KittiDrive
from mlsf_pipeline.recordings.recording import Recording
from mlsf_pipeline.recordings.sensor_topics import Choices

DEMO, LIVE = "demo", "live"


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
    """A KITTI raw drive, a bag or "demo". The arguments are those of `mlsf replay`."""
    recording, chosen = open_source(str(source), rig, cameras, None, Choices.of(points, image, ego))
    return OpenRecording(chosen, recording)


def open_source(
    source: str,
    rig: str | Path | None = None,
    cameras: str = "main",
    sync: SyncSettings | None = None,
    topics: Choices | None = None,
    note: Note = note_on_stderr,
) -> tuple[Recording, Rig]:
    """A drive, a bag, "demo" or "live"; and the named rig, else its own, with those cameras."""
    named, path = read_rig(rig) if rig else None, Path(source).expanduser()
    sync, topics = sync or SyncSettings(), topics or Choices()
    recording: Recording
    if source == DEMO:
        recording = tool(DEMO)()
    elif source == LIVE:
        recording = Bag(_live_graph(), sync, topics, named, note)
    elif not path.exists():
        raise InputError(f"{path}: no such drive or bag")
    elif stored := _bag_at(path):
        saved = (path if path.is_dir() else path.parent) / RIG_FILE
        own = named or (read_rig(saved) if saved.exists() else None)
        recording = Bag(BagFile(stored), sync, topics, own, note)
    else:
        recording = KittiDrive(path)
    return recording, (named or recording.rig()).select(cameras)


def _live_graph() -> Storage:
    try:
        from mlsf_pipeline.ros.tap import Tap
    except ImportError as error:
        raise InputError(f"{LIVE}: needs ROS 2; source it first ({error})") from error
    return Tap()


def _bag_at(path: Path) -> Path | None:
    """A recorder that was killed leaves its folder without metadata.yaml."""
    if path.is_file() or (path / "metadata.yaml").exists():
        return path
    files = [file for file in path.iterdir() if file.suffix in (".db3", ".mcap", ".bag")]
    if len(files) > 1:
        raise InputError(f"{path}: holds {len(files)} bag files and no metadata.yaml; name one")
    return files[0] if files else None
