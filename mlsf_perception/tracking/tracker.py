"""Tracks 3D objects: clusters, fused objects or a detector's boxes."""

from cmath import rect
from dataclasses import replace
from math import isfinite

import numpy as np

from mlsf_core.types import (
    CAR,
    NO_ID,
    PEDESTRIAN,
    SECOND,
    Array,
    EgoMotion,
    Object3D,
    Objects,
    Sensor,
    Stamp,
)
from mlsf_perception.kernels import kernel, real_inputs
from mlsf_perception.tracking import dynamics, evidence, standstill
from mlsf_perception.tracking.association import associate
from mlsf_perception.tracking.background import Background
from mlsf_perception.tracking.bodies import reshape
from mlsf_perception.tracking.dynamics import Labels
from mlsf_perception.tracking.motion import POSITION, VELOCITY, Step
from mlsf_perception.tracking.observations import observe
from mlsf_perception.tracking.outlines import compare
from mlsf_perception.tracking.report import as_objects
from mlsf_perception.tracking.settings import TrackerSettings
from mlsf_perception.tracking.tracks import (
    Entries,
    born,
    carry,
    keep_estimates,
    measurements,
    no_tracks,
)
from mlsf_perception.tracking.ukf import make_ukf

# No vehicle changes its velocity by more than this, m/s, and this in a second, m/s².
_JUMP, _HARDEST = 1.0, 12.0
# Frames that are further apart than this, s, each count more, for a track and against it, or
# confirming it would take too long. One frame still decides nothing alone.
_BRISK_PERIOD, _MOST_PACE = 0.12, 1.5
# A camera places an object this share of its range away from where a LiDAR did.
_HANDOVER_ERROR = 0.1


class Tracker:
    def __init__(self, settings: TrackerSettings) -> None:
        self._settings = settings
        self._ukf = make_ukf(settings.backend)
        self._reset()
        for stamp in range(2):  # compiles the kernels, or loads them from the cache
            item = Object3D((1, 1, 1), (1, 1, 1), label=CAR)
            self.update(Objects(stamp, (item,)), EgoMotion((0.0, 0.0)))
        self._reset()

    def _reset(self) -> None:
        self._stamp: Stamp | None = None
        self._sensors: frozenset[Sensor] = frozenset()
        self._ego, self._background, self._next_id = EgoMotion(), Background(), 0
        self._tracks, self._labels, self._frames = no_tracks(), Labels(), 0

    def update(self, objects: Objects, ego: EgoMotion) -> Objects:
        if not all(map(isfinite, (*(ego.velocity or ()), ego.yaw_rate))):
            ego = EgoMotion()
        settings, seconds = self._settings, self._advance_clock(objects.stamp)
        self._frames += bool(objects.sensors or objects.items)
        tracks, seen = self._tracks, observe(objects.items, self._labels, settings.position_noise)
        evidence.weigh(seen.records, settings.neutral_score)
        if seconds > _BRISK_PERIOD:
            seen.records["weight"] *= min(seconds / _BRISK_PERIOD, _MOST_PACE)
        self._predict(seconds, ego)
        if Sensor.LIDAR in self._sensors and objects.sensors == {Sensor.CAMERA}:
            _loosen(tracks.records)
        self._sensors = objects.sensors
        matches = associate(tracks.records, seen.records, settings.gate)
        # The frame's sensors speak of the main sector's camera, and `seen_in` of each.
        looked = Sensor.CAMERA in objects.sensors or any(item.seen_in for item in objects.items)
        self._correct(matches, seen, looked)
        self._background = Background.of(tracks.records, ego)
        missed = min(seconds, _BRISK_PERIOD * _MOST_PACE)
        alive = evidence.fade(tracks.records, missed, settings.memory, self._excused(objects))
        self._tracks = tracks.where(alive)
        if len(matches) < len(seen):
            self._start(seen.where(np.bincount(matches["column"], minlength=len(seen)) == 0))
        return Objects(objects.stamp, self._report(), objects.sensors, ego)

    def _advance_clock(self, stamp: Stamp) -> float:
        """The seconds since the last frame; at least a tick, so that a miss always counts."""
        if self._stamp is not None and stamp < self._stamp:
            self._reset()
        elapsed = 0 if self._stamp is None else stamp - self._stamp
        self._stamp = stamp
        if elapsed > self._settings.memory * SECOND:
            self._tracks = no_tracks()
        return max(elapsed, 1) / SECOND

    def _predict(self, seconds: float, ego: EgoMotion) -> None:
        tracks, before, has_odometry = self._tracks.records, self._ego, ego.velocity is not None
        jump = abs(complex(*ego.velocity or ()) - complex(*before.velocity or ()))
        if (before.velocity is not None) != has_odometry or jump > _JUMP + _HARDEST * seconds:
            # Velocities were relative to the vehicle, or to a wrong speed, or are so from now on.
            tracks["mean"][:, VELOCITY] += np.subtract(ego.velocity or 0, before.velocity or 0)
            before = replace(before, velocity=ego.velocity)
            self._background = Background.of(tracks, ego)
        step, self._ego = Step.between(before, ego, seconds), ego
        noise = step.noise(
            self._settings.agility * dynamics.process_densities(tracks, has_odometry)
        )
        mean, cov = self._ukf.predict(tracks["mean"], tracks["cov"], step.advance, noise)
        if has_odometry:
            standstill.end_braking(tracks, mean)
        tracks["mean"], tracks["cov"] = mean, cov
        tracks["unseen"] += seconds
        drift = self._background.velocity * seconds, self._background.turn_rate * seconds
        carry(tracks, *drift, complex(step.shift), rect(1, -step.turn))

    def _correct(self, matches: Array, seen: Entries, camera_works: bool) -> None:
        tracks = self._tracks.records
        rows, columns = matches["row"].copy(), matches["column"].copy()
        estimate = self._ukf.update(*measurements(tracks, seen.records, matches))
        keep_estimates(tracks, rows, *real_inputs(*estimate))
        evidence.credit(tracks, seen.records, matches, self._settings.confirmation)
        evidence.vote(tracks, seen.records, matches, camera_works)
        steps, _, _ = compare(seen.records, columns, tracks, rows, True)
        standstill.weigh_motion(tracks, seen.records, matches, steps)
        reshape(tracks, seen.records, matches)
        self._tracks.items[rows] = seen.items[columns]

    def _excused(self, objects: Objects) -> Array:
        """The tracks whose sensor has just dropped out.

        A miss is not counted while its sensor is out, or a flickering LiDAR could never confirm a
        track.
        """
        if len(objects.sensors) == len(Sensor):
            return np.zeros(len(self._tracks), bool)
        unseen = self._tracks.records["unseen"]
        excused: Array = (unseen > 0) & (unseen <= self._settings.coast_time)
        excused[excused] = [objects.is_blind_to(item) for item in self._tracks.items[excused]]
        return excused

    def _start(self, unmatched: Entries) -> None:
        new, flow = born(unmatched), (self._background.velocity, self._background.turn_rate)
        dynamics.start_moving(new.records, *flow, self._ego.velocity is not None)
        self._tracks = self._tracks.joined(new)

    def _report(self) -> tuple[Object3D, ...]:
        tracks, settings, rest = self._tracks.records, self._settings, self._background
        undecided = standstill.judge_standing(
            tracks, rest.velocity, rest.turn_rate, rest.certain, self._labels[PEDESTRIAN]
        )
        shown = evidence.reportable(
            tracks, settings.confirmation, settings.coast_time, self._frames
        )
        rows, self._next_id = _name(tracks, shown, undecided, self._frames, self._next_id)
        return as_objects(self._tracks, rows, self._labels, rest)


@kernel
def _name(
    tracks: Array, shown: Array, undecided: Array, frames: int, next_id: int
) -> tuple[Array, int]:
    """The rows to report, each with an id, and the next free id. New ones wait until decided."""
    for row, track in enumerate(tracks):
        shown[row] &= not (undecided[row] and (track.id == NO_ID or track.hits == frames))
        if shown[row] and track.id == NO_ID:
            track.id, next_id = next_id, next_id + 1
    return np.flatnonzero(shown), next_id


def _loosen(tracks: Array) -> None:
    """When the camera takes over from the LiDAR, their disagreement must not become a velocity."""
    variances = _HANDOVER_ERROR**2 * (tracks["mean"][:, POSITION] ** 2).sum(axis=1)
    tracks["cov"][:, POSITION, POSITION] += variances[:, None, None] * np.eye(2)
