"""Tracks 3D objects: clusters, fused objects or a detector's boxes."""

from dataclasses import replace

import numpy as np

from mlsf_core.types import CAR, NO_ID, SECOND, EgoMotion, Object3D, Objects, Stamp
from mlsf_perception.tracking import assignment, evidence, standstill
from mlsf_perception.tracking.association import Matches, associate
from mlsf_perception.tracking.background import Background
from mlsf_perception.tracking.bodies import reshape
from mlsf_perception.tracking.columns import as_complex, as_vectors
from mlsf_perception.tracking.dynamics import process_densities
from mlsf_perception.tracking.motion import POSITION, VELOCITY, Step
from mlsf_perception.tracking.observations import Observations
from mlsf_perception.tracking.report import as_objects
from mlsf_perception.tracking.settings import TrackerSettings
from mlsf_perception.tracking.tracks import Tracks
from mlsf_perception.tracking.ukf import make_ukf

__all__ = ["Tracker", "TrackerSettings"]


class Tracker:
    def __init__(self, settings: TrackerSettings) -> None:
        self._settings = settings
        self._ukf = make_ukf(settings.backend)
        self._reset()
        assignment.warm_up()
        for stamp in range(2):  # compiles the kernels, or loads them from the cache
            self.update(Objects(stamp, (Object3D((1, 1, 1), (1, 1, 1), label=CAR),)), EgoMotion())
        self._reset()

    def _reset(self) -> None:
        self._stamp: Stamp | None = None
        self._ego, self._background, self._next_id = EgoMotion(), Background(), 0
        self._tracks, self._frames = Tracks.none(), 0

    def update(self, objects: Objects, ego: EgoMotion) -> Objects:
        if not np.isfinite([*(ego.velocity or ()), ego.yaw_rate]).all():
            ego = EgoMotion()
        seconds = self._advance_clock(objects.stamp)
        seen = Observations.of(objects.items, self._settings.position_noise)
        self._predict(seconds, ego)
        matches = associate(self._tracks, seen, self._settings.gate)
        self._correct(matches, seen.take(matches.seen), objects)
        evidence.fade(self._tracks, seconds)
        self._background = Background.of(self._tracks, ego)
        self._renew(seen.where(np.bincount(matches.seen, minlength=len(seen)) == 0), ego)
        return Objects(objects.stamp, self._report(), objects.sensors, ego)

    def _advance_clock(self, stamp: Stamp) -> float:
        """The seconds since the last frame; at least a tick, so that a miss always counts."""
        if self._stamp is not None and stamp < self._stamp:
            self._reset()
        elapsed = 0 if self._stamp is None else stamp - self._stamp
        self._stamp, self._frames = stamp, self._frames + 1
        if elapsed > self._settings.memory * SECOND:
            self._tracks = Tracks.none()
        return max(elapsed, 1) / SECOND

    def _predict(self, seconds: float, ego: EgoMotion) -> None:
        tracks, before = self._tracks, self._ego
        if (before.velocity is None) != (ego.velocity is None):
            # Velocities change their meaning: over the ground, or relative to the vehicle.
            tracks.mean[:, VELOCITY] += np.subtract(ego.velocity or 0, before.velocity or 0)
            before = replace(before, velocity=ego.velocity)
            self._background = Background.of(tracks, ego)
        step, self._ego = Step.between(before, ego, seconds), ego
        densities = process_densities(tracks.label, tracks.mean[:, POSITION], tracks.standing, ego)
        noise = step.noise(self._settings.agility * densities)
        velocity = tracks.mean[:, VELOCITY]
        tracks.mean, tracks.cov = self._ukf.predict(tracks.mean, tracks.cov, step.advance, noise)
        if ego.velocity is not None:
            standstill.end_braking(tracks, velocity)
        tracks.rest = step.carry(tracks.rest + self._background.flow(tracks.rest) * seconds)
        tracks.heading = step.rotate(tracks.heading)
        tracks.body_heading = step.rotate(tracks.body_heading)
        tracks.unseen += seconds

    def _correct(self, matches: Matches, seen: Observations, frame: Objects) -> None:
        tracks, rows = self._tracks, matches.track
        mean, cov, centre = tracks.mean[rows], tracks.cov[rows], seen.position[:, :2]
        # The state moves to the new outline's centre first, so that only motion is left to explain.
        mean[:, POSITION] = centre - matches.motion
        cov[:, POSITION, POSITION] += matches.bias
        tracks.mean[rows], tracks.cov[rows] = self._ukf.update(mean, cov, centre, matches.noise)
        evidence.credit(tracks, rows, seen, matches.surprise, self._settings)
        evidence.vote(tracks, rows, seen, frame)
        standstill.weigh_motion(tracks, rows, seen, matches.motion)
        reshape(tracks, rows, seen, matches.change)

    def _renew(self, unmatched: Observations, ego: EgoMotion) -> None:
        """Deletes the lost tracks, and starts one, presumed to stand, for each new object."""
        self._tracks = self._tracks.where(evidence.alive(self._tracks, self._settings))
        if len(unmatched):
            velocity = as_vectors(self._background.flow(as_complex(unmatched.position)))
            weight = evidence.weight(unmatched, self._settings)
            self._tracks = self._tracks.joined(Tracks.born(unmatched, velocity, weight, ego))

    def _report(self) -> tuple[Object3D, ...]:
        tracks = self._tracks
        unproven = (tracks.id == NO_ID) | (tracks.hits == self._frames)
        undecided = standstill.judge_standing(tracks, self._background) & unproven
        shown = evidence.reportable(tracks, self._settings, self._frames) & ~undecided
        new = np.flatnonzero(shown & (tracks.id == NO_ID))
        tracks.id[new] = self._next_id + np.arange(len(new))
        self._next_id += len(new)
        return as_objects(tracks.where(shown), self._background)
