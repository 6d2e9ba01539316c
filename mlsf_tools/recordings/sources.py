"""Opens whatever a user names as a source."""

from pathlib import Path

from calibration.discovery import Note
from calibration.rig import Rig
from calibration.rig_file import read_rig
from mlsf_core.errors import InputError
from mlsf_core.synchroniser import SyncSettings
from mlsf_tools import console
from mlsf_tools.recordings.bag import Bag
from mlsf_tools.recordings.bag_storage import BagFile, Storage
from mlsf_tools.recordings.bag_writer import RIG_FILE
from mlsf_tools.recordings.kitti_drive import KittiDrive
from mlsf_tools.recordings.recording import Recording
from mlsf_tools.recordings.sensor_topics import Choices
from mlsf_tools.simulator.demo import DemoDrive

DEMO, LIVE = "demo", "live"


def open_source(
    source: str,
    rig: str | Path | None = None,
    cameras: str = "main",
    sync: SyncSettings | None = None,
    topics: Choices | None = None,
    note: Note = console.note,
) -> tuple[Recording, Rig]:
    """A drive, a bag, "demo" or "live"; and the named rig, else its own, with those cameras."""
    named, path = read_rig(rig) if rig else None, Path(source).expanduser()
    sync, topics = sync or SyncSettings(), topics or Choices()
    recording: Recording
    if source == DEMO:
        recording = DemoDrive()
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
        from mlsf_tools.ros.tap import Tap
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
