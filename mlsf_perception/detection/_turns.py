"""Which sectors are looked at in a frame, when there is no time for all."""

from math import atan2, hypot

import numpy as np

from calibration._sectors import sectors
from calibration.rig import Rig
from mlsf_core.types import Array, EgoMotion

# The path is followed this far, m, or until it has turned by this much, rad.
_PATH_LENGTHS, _MOST_TURN = np.array([8.0, 15.0, 30.0]), np.pi / 2
# Under this speed the direction of travel is noise, and the path lies ahead, m/s.
_STANDING = 0.3
# The weight of the latest frame in the running mean of a sector's time.
_COST_GAIN = 0.2


class Turns:
    """The main sector is looked at in every frame, since the alert relies on it.

    Of the others, those that have waited longest go first. A frame's wait counts for a whole round
    if the sector faces the path, so that one rarely sits out, and no other waits for ever.
    """

    def __init__(self, rig: Rig) -> None:
        _, *others = sectors(rig).items()
        self._cameras = dict(others)
        self._rig = rig
        self._waited = dict.fromkeys(self._cameras, 0)
        self._cost = 0.0

    def resting(self, count: int, ego: EgoMotion) -> tuple[str, ...]:
        """The cameras that sit out this frame, if `count` further sectors can be looked at."""
        if count < len(self._waited):
            path = _path(ego, self._rig.lidar.height)
            for name in self._waited:
                camera = self._rig.camera(name)
                faces_path = camera.sees(*camera.project(path)).any()
                self._waited[name] += len(self._waited) if faces_path else 1
        order = sorted(self._waited, key=lambda name: -self._waited[name])
        self._waited |= dict.fromkeys(order[:count], 0)
        return tuple(camera for name in order[count:] for camera in self._cameras[name])

    def note_time(self, seconds: float, count: int) -> None:
        """Of a frame in which `count` further sectors were looked at."""
        cost = seconds / (1 + min(count, len(self._waited)))
        self._cost += _COST_GAIN * (cost - self._cost) if self._cost else cost

    def affordable(self, budget: float) -> int:
        """How many further sectors fit into so many seconds: one at least, and all if untimed."""
        return max(int(budget / self._cost) - 1, 1) if self._cost else len(self._waited)


def _path(ego: EgoMotion, lidar_height: float) -> Array:
    """(N, 3) points a metre above the arc that the vehicle is on, forwards or in reverse."""
    x, y = ego.velocity or (0.0, 0.0)
    speed = hypot(x, y)
    heading, curvature = (atan2(y, x), ego.yaw_rate / speed) if speed > _STANDING else (0.0, 0.0)
    lengths = np.minimum(_PATH_LENGTHS, _MOST_TURN / abs(curvature) if curvature else np.inf)
    turns = curvature * lengths
    chords = lengths * np.sinc(turns / (2 * np.pi)) * np.exp(1j * (heading + turns / 2))
    return np.column_stack([chords.real, chords.imag, np.full(len(chords), 1 - lidar_height)])
