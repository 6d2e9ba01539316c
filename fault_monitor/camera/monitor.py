"""Fault diagnosis and avoidance: judges each camera, and merges their boxes by that judgement."""

from collections.abc import Collection, Mapping, Sequence
from typing import NamedTuple

from calibration.camera import Camera
from calibration.rig import Rig
from calibration.sectors import sectors, shared_view
from fault_monitor.camera import gnms
from fault_monitor.camera.carrying import place
from fault_monitor.camera.condition import Condition
from fault_monitor.camera.confidence import Confidence
from fault_monitor.camera.settings import MonitorSettings
from fault_monitor.camera.sightings import Sightings, Witness
from mlsf_core.types import CameraHealth, Detections, Objects, Stamp
from mlsf_perception.detection.camera_choice import candidates
from mlsf_perception.fusion.views import Views
from mlsf_perception.overlaps import shares


class _Sector(NamedTuple):
    camera: Camera
    deputies: Collection[str]
    """The cameras that show most of it."""
    own: Collection[str]
    """Those that give it boxes."""
    voters: Collection[str]
    """Those that show any of it."""


class FaultMonitor:
    def __init__(self, rig: Rig, settings: MonitorSettings) -> None:
        self._rig, self._settings = rig, settings
        self._sectors = [
            _Sector(
                rig.camera(name),
                able,
                {*able, *names},
                {c.name for c in rig.cameras if shared_view(c, rig.camera(name))} | {*able},
            )
            for (name, names), able in zip(sectors(rig).items(), candidates(rig), strict=True)
        ]
        self.sectors: tuple[Detections, ...] = ()
        """The last frame's boxes of each sector, if the rig has several."""
        none = Views.of((), rig.main_camera).boxes  # compiles the kernels, or loads them
        shares(none, none)
        self._reset()

    def _reset(self) -> None:
        rig, settings = self._rig, self._settings
        self._stamp: Stamp | None = None
        self._conditions = {c.name: Condition(c, rig.lidar.height, settings) for c in rig.cameras}
        self._confidence = Confidence(rig, settings)

    def update(
        self,
        stamp: Stamp,
        detections: Mapping[str, Detections],
        tracks: Objects | None = None,
        resting: Collection[str] = (),
    ) -> tuple[Detections, tuple[CameraHealth, ...]]:
        """`tracks` are those of the previous frame. The boxes are in the main camera's view.

        The `resting` cameras sat out this frame. They keep their status, and have no vote.
        """
        if self._stamp is not None and stamp < self._stamp:
            self._reset()
        self._stamp = stamp
        witness = Witness(tracks, stamp)
        looking = {name: each for name, each in self._conditions.items() if name not in resting}
        for name, condition in looking.items():
            condition.update(detections.get(name), witness, self._confidence.doubt(name))
        usable = [
            Sightings.of(detections[name], condition.camera, witness, self._settings.track_iou)
            for name, condition in looking.items()
            if condition.usable
        ]
        boxes = self._merge(stamp, usable, witness)
        self._confidence.update(usable, witness)
        if self._settings.checks:
            sound = [each for each in usable if self._conditions[each.camera.name].looks_sound]
            self._confidence.review(sound, witness)
        return boxes, self._health()

    def _merge(self, stamp: Stamp, usable: Sequence[Sightings], witness: Witness) -> Detections:
        main, voters = self._sectors[0], None
        if len(self._sectors) > 1:
            voters = self._voters(usable, witness)
            self.sectors = tuple(self._merge_sector(stamp, each, voters) for each in self._sectors)
        if not any(each.camera.name in main.deputies for each in usable):
            return Detections(stamp, main.camera.name, has_image=False)
        if [each.camera for each in usable] == [main.camera]:
            seen = usable[0].seen
            return Detections(seen.stamp, seen.camera, seen.items, seen.has_image, seen.leads)
        voters = [
            v for v in voters or self._voters(usable, witness) if v.camera.name in main.voters
        ]
        merged = gnms.merge(voters, main.camera, self._settings)
        return Detections(stamp, main.camera.name, tuple(merged))

    def _merge_sector(
        self, stamp: Stamp, sector: _Sector, voters: Sequence[gnms.Voter]
    ) -> Detections:
        """Only its own cameras' boxes: what a neighbour alone has found is in that one's sector."""
        camera, voters = sector.camera, [v for v in voters if v.camera.name in sector.voters]
        working = [
            self._conditions[v.camera.name] for v in voters if v.camera.name in sector.deputies
        ]
        if not working:
            return Detections(stamp, camera.name, has_image=False)
        merged = gnms.merge(voters, camera, self._settings, sector.own)
        regions = min((each.health(0.0).bad_regions for each in working), key=len)
        return Detections(stamp, camera.name, tuple(merged), bad_regions=regions)

    def _voters(self, usable: Sequence[Sightings], witness: Witness) -> list[gnms.Voter]:
        confidences = self._confidence.values()
        return [
            gnms.Voter(
                each.camera,
                place(each, witness, self._rig.lidar.height),
                confidences[each.camera.name] * (self._settings.lead_weight**each.seen.leads),
                self._conditions[each.camera.name].local_weights,
            )
            for each in usable
        ]

    def _health(self) -> tuple[CameraHealth, ...]:
        conditions = self._conditions
        trust = {c: k * conditions[c].fitness() for c, k in self._confidence.values().items()}
        total = sum(trust.values()) or 1.0
        return tuple(conditions[name].health(value / total) for name, value in trust.items())
