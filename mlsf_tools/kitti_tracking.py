"""Runs the nodes' tracker over one sequence of KITTI's tracking benchmark."""

from collections.abc import Iterator, Mapping
from pathlib import Path

from mlsf_core.types import SECOND, EgoMotion, Objects
from mlsf_perception.tracking.tracker import Tracker, TrackerSettings
from mlsf_tools.recordings.kitti_tracking import SENSORS, KittiSequence

_PERIOD = SECOND // 10


def track_sequence(
    files: Mapping[str, Path], calibration: Path, settings: TrackerSettings
) -> Iterator[str]:
    """The lines of the result file, frame by frame.

    The files come from one detector for each class, and several may box the same object. So each
    class has a tracker of its own.
    """
    sequence = KittiSequence(calibration)
    detections = {label: sequence.read_detections(path, label) for label, path in files.items()}
    trackers = {label: Tracker(settings) for label in files}
    last = max((frame for frames in detections.values() for frame in frames), default=-1)
    ids: dict[tuple[str, int], int] = {}
    for frame in range(last + 1):
        for label, tracker in trackers.items():
            objects = Objects(frame * _PERIOD, tuple(detections[label].get(frame, ())), SENSORS)
            for track in tracker.update(objects, EgoMotion()).items:
                identity = ids.setdefault((label, track.id), len(ids))
                if line := sequence.result_line(frame, identity, track):
                    yield line
