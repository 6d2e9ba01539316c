"""Decentralised fusion (ODSF): each sensor's own tracks become one list."""

from cmath import phase, rect
from collections.abc import Sequence
from math import hypot, sqrt

import numpy as np

from calibration.rig import Rig
from mlsf_core.types import SECOND, Detections, EgoMotion, Object3D, Objects, Sensor, Stamp
from mlsf_perception.fusion.camera_tracks import CameraTracks
from mlsf_perception.fusion.completion import overlaps
from mlsf_perception.fusion.identities import Identities, Ties, camera_source, lidar_source
from mlsf_perception.fusion.labels import LabelMemory
from mlsf_perception.fusion.matching import Matching
from mlsf_perception.fusion.settings import FusionSettings
from mlsf_perception.fusion.sizes import akin
from mlsf_perception.fusion.surround import Matcher
from mlsf_perception.tracking.settings import TrackerSettings

# Whose id a fused track inherits when its sources disagree. LiDAR tracks of road users are swapped
# less often than boxes that cross in the image; a track without a class is often a fragment.
_CLASSIFIED, _IMAGE, _UNCLASSIFIED, _PIECE = 1.0, 0.8, 0.4, 0.1

_Fused = tuple[Object3D, dict[int, float]]
"""With the weight of each of its sources."""


class TrackFusion:
    def __init__(self, rig: Rig, settings: FusionSettings, tracker: TrackerSettings) -> None:
        self._rig, self._settings, self._tracker_settings = rig, settings, tracker
        self._reset()
        self._match = Matcher(rig, settings)
        self._match(None, None, None, True)  # compiles the kernels, or loads them from the cache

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
        scan_is_complete: bool = True,
        sectors: Sequence[Detections] | None = None,
    ) -> Objects:
        """`sectors` are the image tracks of each, on a rig whose cameras look different ways."""
        elapsed = self._advance(stamp)
        matching = self._match(image_tracks, sectors, lidar_tracks, scan_is_complete)
        if lidar_tracks is not None:
            self._labels.keep_only({track.id for track in lidar_tracks.items})
        fused = [self._by_both(matching, row) for row in matching.groups]
        named = [item for item, _ in fused]
        bare = []
        for column in matching.lidar_only():
            known = matching.items[column].id in self._labels
            if known and (recalled := self._recalled(matching, column, named, elapsed)):
                fused.append(recalled)
            else:
                bare.append(column)
        fused += self._by_camera(matching, named, stamp, ego)
        return Objects(
            stamp, self._identified(fused, bare, matching, elapsed), matching.sensors, ego
        )

    def _identified(
        self, fused: list[_Fused], bare: list[int], matching: Matching, elapsed: float
    ) -> tuple[Object3D, ...]:
        """`bare` are the columns without a class. A street has hundreds, so they go in bulk."""
        tracks = matching.items
        parts = [(s, row, w) for row, (_, own) in enumerate(fused) for s, w in own.items()]
        parts += [
            (lidar_source(tracks[column].id), row, _UNCLASSIFIED)
            for row, column in enumerate(bare, len(fused))
        ]
        sources, rows, weights = zip(*parts, strict=True) if parts else ((), (), ())
        ties = Ties(np.array(sources, int), np.array(rows, int), np.array(weights))
        ids = self._identities.assign(len(fused) + len(bare), ties, elapsed)
        return (
            *[
                item.with_box_and_id(item.box, key)
                for (item, _), key in zip(fused, ids, strict=False)
            ],
            *matching.bare(bare, ids[len(fused) :]),
        )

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
        sources = {lidar_source(main): _CLASSIFIED} | _image_sources(matching, row)
        return item, sources | {lidar_source(other): _PIECE for other in others}

    def _recalled(
        self, matching: Matching, column: int, named: list[Object3D], elapsed: float
    ) -> _Fused | None:
        track, watched = matching.items[column], matching.is_watched(column)
        known = self._labels.recall(track.id, elapsed if watched else 0.0)
        if known is None and matching.awaits_camera(column):
            known = self._labels.bridge(track.id, elapsed)
        if known:
            item = matching.recalled(column, known)
            if not _repeats(item, named):
                named.append(item)
                return item, {lidar_source(track.id): _CLASSIFIED}
        return None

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
        cameras = [matching.camera(row) for row in rows]
        placed = self._camera_tracks.update(stamp, tracks, depths, ego, cameras)
        return [
            (matching.attributed(item, row), _image_sources(matching, row))
            for row, item in zip(rows, placed, strict=True)
            if row in alone and item and not _repeats(item, others)
        ]


def _image_sources(matching: Matching, row: int) -> dict[int, float]:
    """In an overlap both cameras' tracks are tied to the id, which so passes to the next one."""
    rows = (row, *matching.repeats.get(row, ()))
    return {camera_source(matching.detections[each].id): _IMAGE for each in rows}


def _repeats(item: Object3D, others: list[Object3D]) -> bool:
    return any(akin(item.label, other.label) and _coincide(item, other) for other in others)


def _coincide(item: Object3D, other: Object3D) -> bool:
    """A camera's range may be off by more than a person is deep."""
    if Sensor.LIDAR not in item.sensors:
        place, error = complex(*item.position[:2]), sqrt(item.covariance[0] + item.covariance[5])
        change = min(max(hypot(*other.position[:2]) - abs(place), -error), error)
        nearer = place + rect(change, phase(place))
        item = item.replace(position=(nearer.real, nearer.imag, item.position[2]))
    return overlaps(item, other)
