"""A built-in drive for cameras all round: a car and a pedestrian circle the standing vehicle."""

from cmath import rect
from collections.abc import Iterator, Sequence
from dataclasses import replace
from math import pi, tau

import numpy as np

from calibration.rig import Rig
from calibration.rig_file import read_rig
from mlsf_core.types import CAR, PEDESTRIAN, SECOND, Cloud, EgoMotion, Frame, Image, Scan
from mlsf_tools.simulator.camera import SimulatedCamera
from mlsf_tools.simulator.demo import RATE
from mlsf_tools.simulator.lidar import SimulatedLidar
from mlsf_tools.simulator.world import SIZES, Actor, Scene

# The radius, m, and the way round. They go opposite ways, so the nearer hides the other twice.
_CIRCLES = {CAR: (13.0, 1), PEDESTRIAN: (7.5, -1)}
# Enough of a second lap to cross the border at which each began.
_LAPS = 1.1
_LIDAR_VIEW = np.radians(200.0)


class CirclingDrive:
    def __init__(self, seed: int = 0, lap_time: float = 12.0) -> None:
        """The seed decides where each starts, their colours and the LiDAR's noise."""
        self.problems: list[str] = []
        self._rig, self._seed, self._lap_time = read_rig("surround"), seed, lap_time
        rng = np.random.default_rng(seed)
        self._starts = {kind: rng.uniform(0, tau) for kind in _CIRCLES}
        self._colours = {kind: tuple(rng.integers(30, 200, 3).tolist()) for kind in _CIRCLES}

    def __len__(self) -> int:
        return round(_LAPS * self._lap_time * RATE)

    def rig(self) -> Rig:
        return self._rig

    def frames(self, cameras: Sequence[str]) -> Iterator[Frame]:
        height = self._rig.lidar.height
        lidar, (rear,) = SimulatedLidar(height), self._rig.more_lidars
        views = {name: SimulatedCamera(self._rig.camera(name), height) for name in cameras}
        for number in range(len(self)):
            scene = self.scene(number / RATE)
            stamp = SECOND + number * SECOND // RATE
            rng = np.random.default_rng([self._seed, number])
            behind = replace(scene, ego_position=rear.position[:2], ego_yaw=rear.roll_pitch_yaw[2])
            scan, other = (_in_view(lidar(each, rng)) for each in (scene, behind))
            scans = {rear.name: Cloud(stamp, other)}
            images = {name: Image(stamp, view(scene)) for name, view in views.items()}
            yield Frame(number, stamp, scan, images, EgoMotion((0.0, 0.0)), scans=scans)

    def scene(self, time: float) -> Scene:
        actors = []
        for kind, (radius, way) in _CIRCLES.items():
            bearing = self._starts[kind] + way * tau * time / self._lap_time
            place, yaw = rect(radius, bearing), bearing + way * pi / 2
            actors.append(
                Actor(kind, (place.real, place.imag), SIZES[kind], yaw, self._colours[kind])
            )
        return Scene(tuple(actors))


def _in_view(scan: Scan) -> Scan:
    return scan[np.abs(np.arctan2(scan[:, 1], scan[:, 0])) < _LIDAR_VIEW / 2]
