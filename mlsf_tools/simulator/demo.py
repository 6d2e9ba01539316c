"""The built-in drive: the vehicle closes on a car that has stopped in its lane."""

from collections.abc import Iterator, Sequence

import numpy as np

from calibration.rig import Rig
from calibration.rig_file import read_rig
from mlsf_core.types import CAR, CYCLIST, PEDESTRIAN, SECOND, EgoMotion, Frame, Image
from mlsf_tools.simulator.camera import SimulatedCamera
from mlsf_tools.simulator.lidar import SimulatedLidar
from mlsf_tools.simulator.world import SIZES, WALL, Actor, Scene

SPEED = 40 / 3.6
FIRST_GAP = 58.0
RATE = 10
# Nobody reacts to the alerts, so the drive ends just short of contact.
_FRAMES = int(FIRST_GAP / SPEED * RATE) - 1


class DemoDrive:
    def __init__(self) -> None:
        self.problems: list[str] = []
        self._rig = read_rig("kitti")

    def __len__(self) -> int:
        return _FRAMES

    def rig(self) -> Rig:
        return self._rig

    def frames(self, cameras: Sequence[str]) -> Iterator[Frame]:
        height = self._rig.lidar.height
        lidar = SimulatedLidar(height)
        views = {name: SimulatedCamera(self._rig.camera(name), height) for name in cameras}
        for number in range(_FRAMES):
            scene = self.scene(number / RATE)
            stamp = SECOND + number * SECOND // RATE
            scan = lidar(scene, np.random.default_rng(number))
            images = {name: Image(stamp, view(scene)) for name, view in views.items()}
            yield Frame(number, stamp, scan, images, EgoMotion((SPEED, 0.0)))

    def scene(self, time: float) -> Scene:
        stopped = self._rig.vehicle.front + FIRST_GAP + SIZES[CAR][0] / 2
        actors = (
            Actor(CAR, (stopped, 0.0), SIZES[CAR], colour=(40, 80, 170)),
            Actor(CAR, (24.0, -3.1), SIZES[CAR], colour=(210, 210, 205)),
            Actor(CAR, (95.0 - 9.0 * time, 3.5), SIZES[CAR], np.pi, (170, 40, 40)),
            Actor(CYCLIST, (32.0 + 4.2 * time, -3.2), SIZES[CYCLIST], colour=(230, 170, 30)),
            Actor(PEDESTRIAN, (52.0 + 1.4 * time, -5.6), SIZES[PEDESTRIAN], colour=(40, 140, 120)),
            Actor(WALL, (45.0, -9.0), (70.0, 0.4, 2.5), colour=(205, 175, 145)),
            Actor(WALL, (70.0, 12.0), (50.0, 0.4, 4.0), colour=(190, 190, 180)),
        )
        return Scene(actors, ego_position=(SPEED * time, 0.0))
