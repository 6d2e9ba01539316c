"""The built-in drives, `demo` and `circling`."""

from cmath import rect
from collections.abc import Iterator, Sequence
from dataclasses import replace
from math import pi, tau

import numpy as np

from calibration.rig import Rig
from calibration.rig_file import read_rig
from mlsf_core.types import CAR, CYCLIST, PEDESTRIAN, SECOND, Cloud, EgoMotion, Frame, Image, Scan
from mlsf_pipeline.recordings.recording import Recording
from mlsf_pipeline.recordings.simulator.camera import SimulatedCamera
from mlsf_pipeline.recordings.simulator.lidar import SimulatedLidar
from mlsf_pipeline.recordings.simulator.world import SIZES, WALL, Actor, Scene

# Frames per second.
_RATE = 10

# The demo's speed in m/s, and its first gap to the stopped car in m.
_SPEED, _FIRST_GAP = 40 / 3.6, 58.0
# Nobody reacts to the alerts, so the demo ends just short of contact.
_DEMO_FRAMES = int(_FIRST_GAP / _SPEED * _RATE) - 1

# The radius of each circling actor's path in m, and its direction: 1 is anticlockwise. They go
# opposite ways, so the nearer one hides the other twice in a lap.
_CIRCLES = {CAR: (13.0, 1), PEDESTRIAN: (7.5, -1)}
# A little over one lap, so that an actor that starts between two cameras' views crosses there too.
_LAPS = 1.1
# The horizontal field of view of each of the two LiDARs.
_LIDAR_VIEW = np.radians(200.0)


class DemoDrive(Recording):
    """KITTI's rig drives at 40 km/h towards a stopped car, past other road users."""

    def __init__(self) -> None:
        self.problems: list[str] = []
        self._rig = read_rig("kitti")

    def __len__(self) -> int:
        return _DEMO_FRAMES

    def rig(self) -> Rig:
        return self._rig

    def frames(self, cameras: Sequence[str]) -> Iterator[Frame]:
        height = self._rig.lidar.height
        lidar = SimulatedLidar(height)
        views = {name: SimulatedCamera(self._rig.camera(name), height) for name in cameras}
        for number in range(_DEMO_FRAMES):
            scene = self.scene(number / _RATE)
            stamp = SECOND + number * SECOND // _RATE
            scan = lidar(scene, np.random.default_rng(number))
            images = {name: Image(stamp, view(scene)) for name, view in views.items()}
            yield Frame(number, stamp, scan, images, EgoMotion((_SPEED, 0.0)))

    def scene(self, time: float) -> Scene:
        stopped = self._rig.vehicle.front + _FIRST_GAP + SIZES[CAR][0] / 2
        actors = (
            Actor(CAR, (stopped, 0.0), SIZES[CAR], colour=(40, 80, 170)),
            Actor(CAR, (24.0, -3.1), SIZES[CAR], colour=(210, 210, 205)),
            Actor(CAR, (95.0 - 9.0 * time, 3.5), SIZES[CAR], np.pi, (170, 40, 40)),
            Actor(CYCLIST, (32.0 + 4.2 * time, -3.2), SIZES[CYCLIST], colour=(230, 170, 30)),
            Actor(PEDESTRIAN, (52.0 + 1.4 * time, -5.6), SIZES[PEDESTRIAN], colour=(40, 140, 120)),
            Actor(WALL, (45.0, -9.0), (70.0, 0.4, 2.5), colour=(205, 175, 145)),
            Actor(WALL, (70.0, 12.0), (50.0, 0.4, 4.0), colour=(190, 190, 180)),
        )
        return Scene(actors, ego_position=(_SPEED * time, 0.0))


class CirclingDrive(Recording):
    """A car and a pedestrian circle the standing surround rig, through every sensor's view."""

    def __init__(self, seed: int = 0, lap_time: float = 12.0) -> None:
        """The seed decides where the two start, their colours and the LiDARs' noise."""
        self.problems: list[str] = []
        self._rig, self._seed, self._lap_time = read_rig("surround"), seed, lap_time
        rng = np.random.default_rng(seed)
        self._starts = {kind: rng.uniform(0, tau) for kind in _CIRCLES}
        self._colours = {kind: tuple(rng.integers(30, 200, 3).tolist()) for kind in _CIRCLES}

    def __len__(self) -> int:
        return round(_LAPS * self._lap_time * _RATE)

    def rig(self) -> Rig:
        return self._rig

    def frames(self, cameras: Sequence[str]) -> Iterator[Frame]:
        height = self._rig.lidar.height
        lidar, (rear,) = SimulatedLidar(height), self._rig.more_lidars
        views = {name: SimulatedCamera(self._rig.camera(name), height) for name in cameras}
        for number in range(len(self)):
            scene = self.scene(number / _RATE)
            stamp = SECOND + number * SECOND // _RATE
            rng = np.random.default_rng([self._seed, number])
            from_rear = replace(
                scene, ego_position=rear.position[:2], ego_yaw=rear.roll_pitch_yaw[2]
            )
            scan, rear_scan = (_in_view(lidar(each, rng)) for each in (scene, from_rear))
            scans = {rear.name: Cloud(stamp, rear_scan)}
            images = {name: Image(stamp, view(scene)) for name, view in views.items()}
            yield Frame(number, stamp, scan, images, EgoMotion((0.0, 0.0)), scans=scans)

    def scene(self, time: float) -> Scene:
        actors = []
        for kind, (radius, direction) in _CIRCLES.items():
            bearing = self._starts[kind] + direction * tau * time / self._lap_time
            place, yaw = rect(radius, bearing), bearing + direction * pi / 2
            actors.append(
                Actor(kind, (place.real, place.imag), SIZES[kind], yaw, self._colours[kind])
            )
        return Scene(tuple(actors))


def _in_view(scan: Scan) -> Scan:
    return scan[np.abs(np.arctan2(scan[:, 1], scan[:, 0])) < _LIDAR_VIEW / 2]
