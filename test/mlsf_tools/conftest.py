from dataclasses import replace
from itertools import pairwise

import numpy as np
import pytest

from mlsf_core.geometry import rotation_2d
from mlsf_core.types import SECOND
from mlsf_pipeline.recordings.simulator.lidar import SimulatedLidar
from mlsf_pipeline.recordings.simulator.world import WALL, Actor, Scene

CRATE_SIZE = (0.8, 0.8, 0.7)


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
        lidar = SimulatedLidar(rig.lidar.height)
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
