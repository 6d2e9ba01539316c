"""Follows one threat from frame to frame, so that alerts neither start on a blip nor flicker."""

from dataclasses import dataclass, field
from math import dist, hypot

from eba_node.settings import BrakeSettings
from eba_node.threat import Threat
from mlsf_core.geometry import is_person_sized
from mlsf_core.types import NO_ID, SECOND, UNKNOWN, Level, Object3D, Objects, Stamp

# A track that restarts under a new id is within this of where the old one was, m.
_SAME_PLACE = 2.5
# Stamps jitter, and 0.199 s must not cost a whole frame more than 0.2 s does.
_JITTER = 0.02
# A jog, and a brisk ride, m/s.
_ON_FOOT, _CYCLING = 2.5, 7.0


@dataclass
class Watch:
    threat: Threat
    """The latest."""
    since: Stamp
    seen: Stamp
    earned: dict[Level, Stamp] = field(default_factory=dict)
    """When each level was last called for."""
    dismissed: bool = False
    """In its last frame, although it was confirmed."""

    def follows(self, item: Object3D) -> bool:
        last = self.threat.item
        same_id = item.id == last.id != NO_ID
        return same_id or dist(item.position[:2], last.position[:2]) < _SAME_PLACE

    def update(
        self,
        stamp: Stamp,
        threat: Threat,
        wanted: Level,
        settings: BrakeSettings,
        dismissed: bool,
    ) -> None:
        held = self.level(stamp, settings)
        self.threat, self.seen = threat, stamp
        if (stamp - self.since) / SECOND + _JITTER < settings.confirmation * _patience(threat):
            return
        if self.dismissed and wanted is Level.WARN > held:  # one odd box overturns no dismissal
            wanted = Level.SAFE
        self.dismissed = dismissed
        # Braking itself makes the threat milder, which is no reason to let go.
        level = Level.BRAKE if held == Level.BRAKE else wanted
        self.earned[level] = stamp

    def outlasts(self, tracks: Objects, settings: BrakeSettings) -> bool:
        """A frame that lacks it. One that could not show it does not restart its confirmation."""
        is_recent = (tracks.stamp - self.seen) / SECOND <= settings.hold + _JITTER
        is_excused = is_recent and tracks.is_blind_to(self.threat.item)
        return is_excused or self.level(tracks.stamp, settings) > Level.SAFE

    def shift(self, step: Stamp) -> None:
        """Follows a step of the clock."""
        self.since, self.seen = self.since + step, self.seen + step
        self.earned = {level: last + step for level, last in self.earned.items()}

    def level(self, stamp: Stamp, settings: BrakeSettings) -> Level:
        held = (
            level
            for level, last in self.earned.items()
            if (stamp - last) / SECOND <= settings.hold + _JITTER
        )
        return max(held, default=Level.SAFE)


def _patience(threat: Threat) -> float:
    """How many times the usual confirmation a threat needs."""
    motion, item = threat.motion, threat.item
    speed = hypot(motion.along, motion.across)
    if motion.across and speed < _CYCLING and is_person_sized(item):
        # The tracker has taken several frames to show that it moves.
        return 0.5 if speed < _ON_FOOT else 1.5 if item.label == UNKNOWN else 1.0
    if item.label == UNKNOWN and (motion.along < 0 or (motion.across and not threat.in_path)):
        return 3.0  # pieces of hedges and fences seem to dart about, but not for long
    return 1.0
