"""Runs the nodes' tracker, and their brake assist, over a sequence of KITTI's tracking set."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from pathlib import Path

from mlsf_core.types import SECOND, EgoMotion, Objects
from mlsf_perception.tracking.tracker import Tracker, TrackerSettings
from mlsf_tools.recordings._kitti_poses import PERIOD
from mlsf_tools.recordings.kitti_tracking import SENSORS, KittiSequence

_NOMINAL_PERIOD = SECOND // 10


def track_sequence(
    files: Mapping[str, Path], calibration: Path, settings: TrackerSettings
) -> Iterator[str]:
    """The lines of the result file, frame by frame."""
    sequence = KittiSequence(calibration)
    return result_lines(sequence, list(tracks_of(sequence, files, settings)))


def tracks_of(
    sequence: KittiSequence,
    files: Mapping[str, Path],
    settings: TrackerSettings,
    motions: Sequence[EgoMotion] = (),
) -> Iterator[Objects]:
    """For each frame, with the vehicle's motion in it if that is given.

    The files come from one detector for each class, and several may box the same object. So each
    class has a tracker of its own.
    """
    detections = {label: sequence.read_boxes(path, label) for label, path in files.items()}
    trackers = {label: Tracker(settings) for label in files}
    last = max((frame for frames in detections.values() for frame in frames), default=-1)
    period = round(PERIOD * SECOND) if motions else _NOMINAL_PERIOD
    ids: dict[tuple[str, int], int] = {}
    for frame in range(max(last + 1, len(motions))):
        ego = motions[frame] if frame < len(motions) else EgoMotion()
        blank = Objects(frame * period, (), SENSORS, ego)
        items = (
            track.tagged(track.box, ids.setdefault((label, track.id), len(ids)))
            for label, tracker in trackers.items()
            for seen in [replace(blank, items=tuple(detections[label].get(frame, ())))]
            for track in tracker.update(seen, ego).items
        )
        yield replace(blank, items=tuple(items))


def result_lines(sequence: KittiSequence, frames: Sequence[Objects]) -> Iterator[str]:
    for number, tracks in enumerate(frames):
        lines = (sequence.result_line(number, track.id, track) for track in tracks.items)
        yield from filter(None, lines)
