"""The alerts that a sequence of tracks draws, and their rate over the distance driven."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from itertools import groupby
from math import hypot
from typing import Any

from calibration.rig import Rig
from eba_node.brake_assist import BrakeAssist, BrakeSettings
from mlsf_core.types import EgoMotion, Level, Objects
from mlsf_tools.markdown import table
from mlsf_tools.recordings._kitti_poses import PERIOD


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
