from dataclasses import replace
from itertools import pairwise

import numpy as np
import pytest

from mlsf_core.geometry import rotation_2d
from mlsf_core.types import SECOND
from mlsf_pipeline.recordings.simulator.lidar import SimulatedLidar
from mlsf_pipeline.recordings.simulator.rays import BACKGROUND
from mlsf_pipeline.recordings.simulator.world import WALL, Actor, Scene

CRATE_SIZE = (0.8, 0.8, 0.7)


class PlantingLidar(SimulatedLidar):
    def plant(self, scan, scene, rng):
        """Inserts the scene's actors into a recorded scan. Whichever is nearer hides the other."""
        hits = self._rays.cast(scene)
        distance = np.where(hits.surface == BACKGROUND, np.float32(np.inf), hits.distance)
        x, y, z = scan[:, :3].T
        rows = nearest_index(self._elevations, np.arctan2(z, np.hypot(x, y)))
        columns = nearest_index(self._azimuths, np.arctan2(y, x))
        beams = rows.clip(0, len(self._elevations) - 1), columns % len(self._azimuths)
        in_front = np.linalg.norm(scan[:, :3], axis=1) < distance[beams]
        distance[beams[0][in_front], beams[1][in_front]] = np.inf
        planted = self._returns(distance, hits.reflectances.take(hits.surface), rng)
        return np.vstack([scan[in_front], planted])


@pytest.fixture(scope="session")
def planting_lidar(rig):
    return PlantingLidar(rig.lidar.height)


@pytest.fixture(scope="session")
def plant_crate():
    """Adds a crate's points to a recorded drive, where the bumper is in the last frame.

    It yields each frame with the distance left to the crate. The images stay as they were, so no
    camera sees it.
    """

    def plant(frames, rig):
        poses = dead_reckoning(frames)
        (x, y), yaw, total = poses[-1]
        ahead = rig.vehicle.front + CRATE_SIZE[0] / 2
        crate = Actor(WALL, (x + ahead * np.cos(yaw), y + ahead * np.sin(yaw)), CRATE_SIZE, yaw)
        lidar = PlantingLidar(rig.lidar.height)
        for frame, (position, heading, travelled) in zip(frames, poses, strict=True):
            scene, rng = Scene((crate,), position, heading), np.random.default_rng(frame.number)
            scan = None if frame.scan is None else lidar.plant(frame.scan, scene, rng)
            yield replace(frame, scan=scan), total - travelled

    return plant


def dead_reckoning(frames):
    """The vehicle's position, yaw and distance travelled, in each frame."""
    poses = [((0.0, 0.0), 0.0, 0.0)]
    for before, frame in pairwise(frames):
        (x, y), yaw, travelled = poses[-1]
        seconds = (frame.stamp - before.stamp) / SECOND
        turn = frame.ego.yaw_rate * seconds
        dx, dy = (rotation_2d(yaw + turn / 2) @ (frame.ego.velocity or (0, 0)) * seconds).tolist()
        poses.append(((x + dx, y + dy), yaw + turn, travelled + float(np.hypot(dx, dy))))
    return poses


def nearest_index(evenly_spaced, angles):
    first, second = evenly_spaced[:2]
    return np.asarray(np.rint((angles - first) / (second - first)), int)
