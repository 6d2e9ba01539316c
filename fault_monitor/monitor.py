"""Fault diagnosis and avoidance: judges each camera, and merges their boxes by that judgement."""

from collections.abc import Mapping, Sequence

from calibration.rig import Rig
from fault_monitor import gnms
from fault_monitor.carrying import place
from fault_monitor.condition import Condition
from fault_monitor.confidence import Confidence
from fault_monitor.settings import MonitorSettings
from fault_monitor.sightings import Sightings
from fault_monitor.witness import Witness
from mlsf_core.types import CameraHealth, Detections, Objects, Stamp
from mlsf_perception.detection.lead import deputies
from mlsf_perception.fusion.views import Views
from mlsf_perception.overlaps import shares
from mlsf_perception.tracking import assignment

__all__ = ["FaultMonitor", "MonitorSettings"]


class FaultMonitor:
    def __init__(self, rig: Rig, settings: MonitorSettings) -> None:
        self._rig, self._settings = rig, settings
        self._deputies = deputies(rig)
        none = Views.of((), rig.main_camera).boxes  # compiles the kernels, or loads them
        shares(none, none)
        assignment.warm_up()
        self._reset()

    def _reset(self) -> None:
        rig, settings = self._rig, self._settings
        self._stamp: Stamp | None = None
        self._conditions = {c.name: Condition(c, rig.lidar.height, settings) for c in rig.cameras}
        self._confidence = Confidence(rig, settings)

    def update(
        self, stamp: Stamp, detections: Mapping[str, Detections], tracks: Objects | None = None
    ) -> tuple[Detections, tuple[CameraHealth, ...]]:
        """`tracks` are those of the previous frame. The boxes are in the main camera's view."""
        if self._stamp is not None and stamp < self._stamp:
            self._reset()
        self._stamp = stamp
        witness = Witness(tracks, stamp)
        for name, condition in self._conditions.items():
            condition.update(detections.get(name), witness, self._confidence.doubt(name))
        usable = [
            Sightings.of(detections[name], condition.camera, witness, self._settings.track_iou)
            for name, condition in self._conditions.items()
            if condition.usable
        ]
        boxes = self._merge(stamp, usable, witness)
        self._confidence.update(usable, witness)
        if self._settings.checks:
            sound = [each for each in usable if self._conditions[each.camera.name].looks_sound]
            self._confidence.review(sound, witness)
        return boxes, self._health()

    def _merge(self, stamp: Stamp, usable: Sequence[Sightings], witness: Witness) -> Detections:
        main, confidences = self._rig.main_camera, self._confidence.values()
        if not any(each.camera.name in self._deputies for each in usable):
            return Detections(stamp, main.name, has_image=False)
        if [each.camera for each in usable] == [main]:
            seen = usable[0].seen
            return Detections(seen.stamp, seen.camera, seen.items, seen.has_image, seen.leads)
        voters = [
            gnms.Voter(
                each.camera,
                place(each, witness, self._rig.lidar.height),
                confidences[each.camera.name] * (self._settings.lead_weight**each.seen.leads),
                self._conditions[each.camera.name].local_weights,
            )
            for each in usable
        ]
        return Detections(stamp, main.name, tuple(gnms.merge(voters, main, self._settings)))

    def _health(self) -> tuple[CameraHealth, ...]:
        conditions = self._conditions
        trust = {c: k * conditions[c].fitness() for c, k in self._confidence.values().items()}
        total = sum(trust.values()) or 1.0
        return tuple(conditions[name].health(value / total) for name, value in trust.items())
