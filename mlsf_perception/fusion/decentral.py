"""Decentralised fusion (ODSF): each sensor's own tracks become one list."""

from calibration.rig import Rig
from mlsf_core.types import SECOND, Detections, EgoMotion, Object3D, Objects, Sensor, Stamp
from mlsf_perception.fusion.builds import akin
from mlsf_perception.fusion.camera_tracks import CameraTracks
from mlsf_perception.fusion.completion import overlaps
from mlsf_perception.fusion.identities import Identities, Source
from mlsf_perception.fusion.labels import LabelMemory
from mlsf_perception.fusion.matching import Matching
from mlsf_perception.fusion.settings import FusionSettings
from mlsf_perception.tracking.tracker import TrackerSettings

# Whose id a fused track inherits when its sources disagree. LiDAR tracks of road users are swapped
# less often than boxes that cross in the image; a track without a class is often a fragment.
_CLASSIFIED, _IMAGE, _UNCLASSIFIED, _PIECE = 1.0, 0.8, 0.4, 0.1

_Fused = tuple[Object3D, dict[Source, float]]


class TrackFusion:
    def __init__(self, rig: Rig, settings: FusionSettings, tracker: TrackerSettings) -> None:
        self._rig, self._settings, self._tracker_settings = rig, settings, tracker
        self._reset()
        Matching(None, None, rig, settings)  # compiles the kernels, or loads them from the cache

    def _reset(self) -> None:
        self._stamp: Stamp | None = None
        self._camera_tracks = CameraTracks(self._rig, self._tracker_settings)
        self._labels = LabelMemory(self._settings.label_memory)
        self._identities = Identities()

    def update(
        self,
        stamp: Stamp,
        image_tracks: Detections | None,
        lidar_tracks: Objects | None,
        ego: EgoMotion,
    ) -> Objects:
        elapsed = self._advance(stamp)
        matching = Matching(image_tracks, lidar_tracks, self._rig, self._settings)
        if lidar_tracks is not None:
            self._labels.keep_only({track.id for track in lidar_tracks.items})
        fused = [self._by_both(matching, row) for row in matching.groups]
        named = [item for item, _ in fused]
        fused += [self._by_lidar(matching, c, named, elapsed) for c in matching.lidar_only()]
        fused += self._by_camera(matching, named, stamp, ego)
        ids = self._identities.assign([sources for _, sources in fused], elapsed)
        items = [item.tagged(item.box, key) for (item, _), key in zip(fused, ids, strict=True)]
        return Objects(stamp, tuple(items), matching.sensors, ego)

    def _advance(self, stamp: Stamp) -> float:
        """The seconds since the last frame."""
        if self._stamp is not None and stamp < self._stamp:
            self._reset()
        elapsed = 0.0 if self._stamp is None else (stamp - self._stamp) / SECOND
        self._stamp = stamp
        return elapsed

    def _by_both(self, matching: Matching, row: int) -> _Fused:
        main, *others = (matching.items[column].id for column in matching.groups[row])
        item = matching.fused(row, self._labels.vote(main, matching.detections[row]))
        self._labels.note(main, item)
        sources = {
            (Sensor.LIDAR, main): _CLASSIFIED,
            (Sensor.CAMERA, matching.detections[row].id): _IMAGE,
        }
        return item, sources | {(Sensor.LIDAR, other): _PIECE for other in others}

    def _by_lidar(
        self, matching: Matching, column: int, named: list[Object3D], elapsed: float
    ) -> _Fused:
        track = matching.unmatched(column)
        watched = track.box is not None and Sensor.CAMERA in matching.sensors
        if known := self._labels.recall(track.id, elapsed if watched else 0.0):
            item = matching.recalled(column, known)
            if not _repeats(item, named):
                named.append(item)
                return item, {(Sensor.LIDAR, track.id): _CLASSIFIED}
        return track, {(Sensor.LIDAR, track.id): _UNCLASSIFIED}

    def _by_camera(
        self, matching: Matching, others: list[Object3D], stamp: Stamp, ego: EgoMotion
    ) -> list[_Fused]:
        alone = matching.camera_only()
        rows = [*matching.groups, *alone]
        tracks = [matching.detections[row] for row in rows]
        depths = [
            track.depth if row in alone else matching.ranges[row].depth
            for row, track in zip(rows, tracks, strict=True)
        ]
        placed = self._camera_tracks.update(stamp, tracks, depths, ego)
        return [
            (item, {(Sensor.CAMERA, track.id): _IMAGE})
            for row, track, item in zip(rows, tracks, placed, strict=True)
            if row in alone and item and not _repeats(item, others)
        ]


def _repeats(item: Object3D, others: list[Object3D]) -> bool:
    return any(akin(item.label, other.label) and overlaps(item, other) for other in others)
