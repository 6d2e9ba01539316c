"""A built-in drive for cameras all round: a car and a pedestrian circle the standing vehicle."""

from cmath import rect
from collections.abc import Iterator, Sequence
from math import pi, tau

import numpy as np

from calibration.rig import Rig
from calibration.rig_file import read_rig
from mlsf_core.types import CAR, PEDESTRIAN, SECOND, EgoMotion, Frame, Image
from mlsf_tools.simulator.camera import SimulatedCamera
from mlsf_tools.simulator.demo import RATE
from mlsf_tools.simulator.lidar import SimulatedLidar
from mlsf_tools.simulator.world import SIZES, Actor, Scene

# The radius, m, and the way round. They go opposite ways, so the nearer hides the other twice.
_CIRCLES = {CAR: (11.0, 1), PEDESTRIAN: (5.0, -1)}
# Enough of a second lap to cross the border at which each began.
_LAPS = 1.1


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
        lidar = SimulatedLidar(height)
        views = {name: SimulatedCamera(self._rig.camera(name), height) for name in cameras}
        for number in range(len(self)):
            scene = self.scene(number / RATE)
            stamp = SECOND + number * SECOND // RATE
            scan = lidar(scene, np.random.default_rng([self._seed, number]))
            images = {name: Image(stamp, view(scene)) for name, view in views.items()}
            yield Frame(number, stamp, scan, images, EgoMotion((0.0, 0.0)))

    def scene(self, time: float) -> Scene:
        actors = []
        for kind, (radius, way) in _CIRCLES.items():
            bearing = self._starts[kind] + way * tau * time / self._lap_time
            place, yaw = rect(radius, bearing), bearing + way * pi / 2
            actors.append(
                Actor(kind, (place.real, place.imag), SIZES[kind], yaw, self._colours[kind])
            )
        return Scene(tuple(actors))
