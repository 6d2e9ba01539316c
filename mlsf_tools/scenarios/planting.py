"""Plants a stopped obstacle's points in a recorded drive, where the vehicle is about to be."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import pairwise

import numpy as np

from calibration.rig import Rig
from mlsf_core.geometry import rotation_2d
from mlsf_core.types import SECOND, Frame, Vector2, Vector3
from mlsf_pipeline.recordings.simulator.lidar import SimulatedLidar
from mlsf_pipeline.recordings.simulator.world import Actor, Scene


def planted(
    frames: Sequence[Frame], rig: Rig, kind: str, size: Vector3
) -> Iterator[tuple[Frame, float]]:
    """Each frame, and the way left to an obstacle that the bumper touches in the last one.

    The images stay as they were, so no camera sees it.
    """
    poses = _odometry(frames)
    (x, y), yaw, total = poses[-1]
    ahead = rig.vehicle.front + size[0] / 2
    obstacle = Actor(kind, (x + ahead * np.cos(yaw), y + ahead * np.sin(yaw)), size, yaw)
    lidar = SimulatedLidar(rig.lidar.height)
    for frame, (position, heading, travelled) in zip(frames, poses, strict=True):
        scene, rng = Scene((obstacle,), position, heading), np.random.default_rng(frame.number)
        scan = None if frame.scan is None else lidar.plant(frame.scan, scene, rng)
        yield replace(frame, scan=scan), total - travelled


def _odometry(frames: Sequence[Frame]) -> list[tuple[Vector2, float, float]]:
    """The position, the yaw and the way travelled, in each frame."""
    poses = [((0.0, 0.0), 0.0, 0.0)]
    for before, frame in pairwise(frames):
        (x, y), yaw, travelled = poses[-1]
        seconds = (frame.stamp - before.stamp) / SECOND
        turn = frame.ego.yaw_rate * seconds
        dx, dy = (rotation_2d(yaw + turn / 2) @ (frame.ego.velocity or (0, 0)) * seconds).tolist()
        poses.append(((x + dx, y + dy), yaw + turn, travelled + float(np.hypot(dx, dy))))
    return poses
