"""Runs the nodes' tracker, and their brake assist, over a sequence of KITTI's tracking set."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import groupby
from math import hypot
from pathlib import Path
from typing import Any

from calibration.rig import Rig
from eba_node.brake_assist import BrakeAssist
from eba_node.settings import BrakeSettings
from mlsf_core.types import SECOND, EgoMotion, Level, Objects
from mlsf_perception.tracking.settings import TrackerSettings
from mlsf_perception.tracking.tracker import Tracker
from mlsf_pipeline.recordings.kitti.tracking import PERIOD, SENSORS, KittiSequence
from mlsf_tools.formatting import table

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
            track.with_box_and_id(track.box, ids.setdefault((label, track.id), len(ids)))
            for label, tracker in trackers.items()
            for seen in [replace(blank, items=tuple(detections[label].get(frame, ())))]
            for track in tracker.update(seen, ego).items
        )
        yield replace(blank, items=tuple(items))


def result_lines(sequence: KittiSequence, frames: Sequence[Objects]) -> Iterator[str]:
    for number, tracks in enumerate(frames):
        lines = (sequence.result_line(number, track.id, track) for track in tracks.items)
        yield from filter(None, lines)


@dataclass(frozen=True)
class Drive:
    km: float
    events: list[dict[str, Any]]
    """One for each unbroken stretch of alerts, with its highest level."""

    @classmethod
    def of(
        cls,
        frames: Sequence[Objects],
        motions: Sequence[EgoMotion],
        rig: Rig,
        settings: BrakeSettings,
    ) -> "Drive":
        assist, events = BrakeAssist(rig.vehicle, rig.lidar, settings), []
        alerts = enumerate(map(assist.judge, frames))
        for is_alert, group in groupby(alerts, lambda each: each[1].level > Level.SAFE):
            if is_alert:
                numbers, stretch = zip(*group, strict=True)
                worst = max(stretch, key=lambda alert: alert.level)
                event = {"level": worst.level.name, "reason": worst.reason}
                events.append(event | {"first_frame": numbers[0], "last_frame": numbers[-1]})
        return cls(sum(hypot(*ego.velocity or ()) for ego in motions) * PERIOD / 1000, events)

    def count(self, level: Level) -> int:
        return sum(event["level"] == level.name for event in self.events)


def summary(drives: Mapping[str, Drive]) -> str:
    events = [[name, *map(str, e.values())] for name, d in drives.items() for e in d.events]
    km = sum(drive.km for drive in drives.values())
    warns, brakes = (
        sum(d.count(each) for d in drives.values()) for each in (Level.WARN, Level.BRAKE)
    )
    rate = f", {len(events) / km:.2f} alerts per km" if km else ""
    listed = table(["Sequence", "Level", "Reason", "From frame", "To"], events) + "\n"
    return f"{listed * bool(events)}{km:.2f} km: {warns} WARN, {brakes} BRAKE{rate}"
