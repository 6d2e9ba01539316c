"""How a LiDAR is turned on its vehicle, and where it is in the frame of its scans.

The stages work from the LiDAR's origin in the vehicle's axes, where the road is level and x is
forward. Scans come, and results leave, in the LiDAR's own frame, or in one such as base_link that a
driver has moved them to. There a position is exact, and what lies in the ground plane (yaw,
velocity, path) is measured from that frame's heading.
"""

from dataclasses import replace
from math import remainder, tau

import numpy as np

from mlsf_core.geometry import rotation_2d
from mlsf_core.rotations import from_roll_pitch_yaw
from mlsf_core.types import Alert, Array, EgoMotion, Object3D, Objects, Scan, Vector2, Vector3


class Mount:
    def __init__(
        self, roll_pitch_yaw: Vector3 = (0.0, 0.0, 0.0), origin: Vector3 = (0.0, 0.0, 0.0)
    ) -> None:
        """`origin` is the LiDAR's place in the frame of its scans."""
        self.is_straight = not any(roll_pitch_yaw) and not any(origin)
        self.rotation = from_roll_pitch_yaw(roll_pitch_yaw)
        """Turns the LiDAR's coordinates into the vehicle's axes."""
        self.origin = np.array(origin, float)
        self.shift = -self.rotation @ self.origin
        """What is added after that turn."""
        self._heading = roll_pitch_yaw[2]

    def scan_in(self, scan: Scan) -> Scan:
        if self.is_straight:
            return scan
        turn = np.eye(4, dtype=np.float32)
        turn[:3, :3] = self.rotation.T
        moved = np.asarray(scan @ turn)
        for axis in np.flatnonzero(self.shift):
            moved[:, axis] += np.float32(self.shift[axis])
        return moved

    def objects_in(self, objects: Objects) -> Objects:
        if self.is_straight:
            return objects
        return _moved(objects, self.rotation, self.shift, self._heading)

    def objects_out(self, objects: Objects) -> Objects:
        if self.is_straight:
            return objects
        return _moved(objects, self.rotation.T, self.origin, -self._heading)

    def alert_in(self, alert: Alert) -> Alert:
        return alert if self.is_straight else _moved_path(alert, self._heading, self.shift[:2])

    def alert_out(self, alert: Alert) -> Alert:
        if self.is_straight:
            return alert
        return _moved_path(alert, -self._heading, -rotation_2d(-self._heading) @ self.shift[:2])


def _moved(objects: Objects, rotation: Array, shift: Array, angle: float) -> Objects:
    planar = rotation_2d(angle)
    states = np.kron(np.eye(2), planar)

    def turn(item: Object3D) -> Object3D:
        covariance = states @ np.reshape(item.covariance, (4, 4)) @ states.T
        return item.replace(
            position=tuple((rotation @ item.position + shift).tolist()),
            yaw=remainder(item.yaw + angle, tau),
            velocity=_applied(planar, item.velocity),
            acceleration=_applied(planar, item.acceleration),
            covariance=tuple(covariance.ravel().tolist()),
        )

    ego = objects.ego
    ego = EgoMotion(ego.velocity and _applied(planar, ego.velocity), ego.yaw_rate)
    return replace(objects, items=tuple(map(turn, objects.items)), ego=ego)


def _moved_path(alert: Alert, angle: float, shift: Array) -> Alert:
    planar = rotation_2d(angle)
    corners = (planar @ corner + shift for corner in alert.path)
    return replace(alert, path=tuple((float(x), float(y)) for x, y in corners))


def _applied(planar: Array, vector: Vector2) -> Vector2:
    x, y = (planar @ vector).tolist()
    return x, y
