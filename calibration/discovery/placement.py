"""Places the LiDAR on its vehicle: by the transforms, held against what the sensors show."""

from collections.abc import Iterator
from itertools import pairwise, takewhile
from math import degrees, inf, pi, radians

import numpy as np

from calibration.camera import OPTICAL_AXES
from calibration.discovery import forward
from calibration.discovery.forward import STANDSTILL, find_travel
from calibration.discovery.ground_plane import Plane, find_road
from calibration.discovery.reports import (
    Note,
    Reports,
    bases,
    frame_of,
    is_base,
    is_lidar,
    is_world,
)
from calibration.discovery.viewpoint import find_viewpoint
from calibration.kitti import KITTI_LIDAR
from calibration.poses import TransformTree, pose_matrix
from calibration.rig import Lidar
from mlsf_core.errors import InputError
from mlsf_core.mount import Mount
from mlsf_core.rotations import as_roll_pitch_yaw, from_roll_pitch_yaw, from_rotation_vector
from mlsf_core.types import Array, Scan

# The ground stage follows a lesser tilt by itself, and one scan cannot tell it from a slope.
_LEAST_TILT, _LEAST_TURN = radians(2.5), radians(0.25)
# A transform is overruled from these angles on. Less may be a ramp, or a knock for the sensor
# monitor to report. Only a gross error shows by a camera's name.
WRONG_TILT, _WRONG_TURN, _WRONG_CAMERA = radians(8), radians(10), radians(45)
# No sensor is lower. A frame on the road is found within this of it, by the camber, m.
_LOWEST_SENSOR = 0.2
# A frame that is lower may be an axle's, and one on the road may seem this far under it, m.
_HIGHEST_AXLE, _DEEPEST = 1.0, -0.5
# The same sensor, by a transform and by the data: where its rows show, and where they do not, m.
_SAME_PLACE, _ROUGHLY_THERE = 0.4, 1.2
# Neither a vehicle's base nor the middle of a scan is further from the sensor, m.
_FARTHEST = 50.0
# A scan's middle wanders no further while the scenery stands, m.
_WANDERING = 5.0
# How long the vehicle is waited for to drive off, where a transform tells forward already, s.
_CHECKING = 3.0
# An axis that is nearer to the vertical has no bearing: the cosine of that angle.
_VERTICAL = np.cos(radians(20))
_REMEDY = "choose the LiDAR's own topic with --points, or move the clouds to base_link"


class Placement:
    """Without a LiDAR, results are placed from the first camera, which then stands in for it."""

    def __init__(self, reports: Reports, note: Note) -> None:
        self._reports, self._tree, self._note = reports, reports.tree, note
        scan = reports.scan
        self._frame = frame = frame_of(reports.cameras[0]) if scan is None else reports.lidar_frame
        if scan is not None:
            refuse_fixed_frame(self._tree, frame, scan)
        poses = ((name, self._tree.pose(frame, name)) for name in bases(self._tree, frame))
        fixed = {name: pose for name, pose in poses if pose is not None}
        self._base = next(iter(fixed), "")
        self._stated: Array = fixed.get(self._base, np.eye(4))
        self._rotation = self._stated[:3, :3] if self._base or scan is not None else OPTICAL_AXES
        self._is_overruled, self._mount = False, Mount()

        height = self._level()
        self._face_forward(height or 0.0)
        origin, height = self._find_sensor(height)
        roll, pitch, yaw = as_roll_pitch_yaw(self._rotation)
        if np.hypot(roll, pitch) < _LEAST_TILT:
            roll = pitch = 0.0
        angles = (roll, pitch, yaw if abs(yaw) > _LEAST_TURN else 0.0)
        self.lidar = Lidar(
            frame=frame.lstrip("/") or "lidar",
            height=height,
            roll_pitch_yaw=angles,
            origin=origin.round(3).tolist(),
        )
        self._mount = Mount(angles, self.lidar.origin)
        self._rotation = self._mount.rotation

    def pose_of(self, frame: str) -> Array | None:
        """From the LiDAR, in the vehicle's axes."""
        if self._is_overruled and not self._turns_along(frame):
            pose = self._tree.pose(frame, self._base)
            from_base = self._mount.shift - self._stated[:3, 3]
            return None if pose is None else pose_matrix(np.eye(3), from_base) @ pose
        pose = self._tree.pose(frame, self._frame)
        return None if pose is None else pose_matrix(self._rotation, self._mount.shift) @ pose

    def optical_pose_of(self, frame: str) -> Array | None:
        """Some drivers name the camera's body frame, whose z is up, in place of its optical one."""
        pose = self.pose_of(frame)
        if pose is None:
            return None
        is_body = pose[2, 2] > _VERTICAL or (pose[2, 2] < -_VERTICAL and "optical" not in frame)
        return pose @ pose_matrix(OPTICAL_AXES) if is_body else pose

    @property
    def centre_y(self) -> float:
        """How far the base is left of the LiDAR."""
        return round(float(self._mount.shift[1] - self._stated[1, 3]), 3) if self._base else 0.0

    def _turns_along(self, frame: str) -> bool:
        """Whether it hangs from the LiDAR, and so shares an error in that one's transform."""
        if is_base(frame):
            return False
        return is_base(self._frame) or self._base not in self._tree.path(frame, self._frame)

    def _level(self) -> float | None:
        """Returns the height of the frame's origin above the road, if that is seen."""
        if (scan := self._reports.scan) is None:
            return None
        if (road := road_in(scan, self._rotation)) is None:
            return None
        if road.tilt > WRONG_TILT:
            how = "upside down" if road.tilt > 0.75 * pi else f"tilted by {degrees(road.tilt):.0f}°"
            self._correct(f"the road shows that '{self._frame}' is {how}")
        if road.tilt > WRONG_TILT or not self._base:
            self._rotation = _levelling(road) @ self._rotation
        return round(road.height, 2)

    def _correct(self, finding: str) -> None:
        if self._base:
            self._is_overruled = True
            self._note(f"{finding}, against its transform from {self._base}; the rig follows that")
        else:
            self._note(f"{finding}, so the rig has it so")

    def _face_forward(self, height: float) -> None:
        bearings = {}
        for camera in self._reports.cameras:
            pose = self.optical_pose_of(frame_of(camera))
            if pose is not None and abs(pose[2, 2]) < _VERTICAL:
                bearings[camera.name] = float(np.arctan2(pose[1, 2], pose[0, 2]))
        named = forward.by_names(bearings)
        seen = named if self._reports.scan is None else forward.by_cameras(bearings)
        heading = None if self._base else seen
        assumed = heading.squared if heading and heading.contradicts(0.0) else 0.0
        is_guess = not self._base and not heading
        driven = forward.by_travel(self._steps(height), assumed, is_guess)
        if driven and driven.contradicts(assumed, _WRONG_TURN if self._base else 0.0):
            heading, assumed = driven, driven.squared
        if heading and assumed:
            turned = f"'{self._frame}' is turned by {degrees(-assumed):.0f}° on the vehicle"
            self._correct(f"by {heading.witness}, {turned}")
            self._rotation = from_roll_pitch_yaw((0.0, 0.0, -assumed)) @ self._rotation
        elif not self._base:
            witness = driven or heading
            self._note(
                f"no transform from base_link to '{self._frame}', so that is taken to face forward"
                + (f", which fits {witness.witness}" if witness else "")
            )
        if named and not self._is_overruled and named.contradicts(assumed, _WRONG_CAMERA):
            doubt = (
                f"by {named.witness}, forward is {degrees(named.angle - assumed):.0f}° from where "
                f"{driven.witness if driven else self._base} has it"
            )
            if not driven:
                raise InputError(f"{doubt}; correct the transforms, or name a rig with --rig")
            self._note(f"{doubt}; check the cameras' transforms")

    def _steps(self, height: float) -> Iterator[forward.Step]:
        patience = _CHECKING if self._base and not is_world(self._frame) else inf
        glimpses = (
            each._replace(scan=each.scan[:, :3] @ self._rotation.T + (0.0, 0.0, height))
            for each in takewhile(lambda each: each.seconds < patience, self._reports.glimpses)
        )
        wandered = np.zeros(2)
        for earlier, later in pairwise(glimpses):
            if (travel := find_travel(earlier.scan, later.scan)) is None:
                continue
            if travel is STANDSTILL and is_world(self._frame):
                wandered += _middle(later.scan) - _middle(earlier.scan)
                if np.linalg.norm(wandered) > _WANDERING:
                    raise _in_fixed_frame(self._frame)
            yield forward.Step(travel, later.seconds - earlier.seconds, later.odometer)

    def _find_sensor(self, height: float | None) -> tuple[Array, float]:
        """Its place in its scans' frame, and its height. `height` is that of the frame."""
        scan, frame, usual = self._reports.scan, self._frame, KITTI_LIDAR.height
        stated = float(self._stated[2, 3])
        is_vehicles = is_base(frame) or (bool(self._base) and not is_lidar(frame) and stated < 0.01)
        if height is None and stated > _LOWEST_SENSOR:
            height = stated
        elif height is None and (scan is None or not is_vehicles):
            self._note(
                f"nothing tells how high '{frame}' is above the road, so {usual} m is assumed"
            )
            height = usual
        if height is None or abs(height) < _LOWEST_SENSOR:
            height = 0.0
        if scan is None or height > _HIGHEST_AXLE:
            return np.zeros(3), height
        below = np.array([0.0, 0.0, height])
        place, is_exact = find_viewpoint(scan[:, :3] @ self._rotation.T + below, usual)
        is_own = np.linalg.norm(place - below) < _SAME_PLACE if is_exact else not is_vehicles
        if is_own and height > 0:
            return np.zeros(3), height
        witness = "by the scan" if is_exact else "roughly; `lidar.origin` in a rig file says where"
        mounts = {name: pose[:3, 3] + below for name, pose in self._lidars().items()}
        reach = _SAME_PLACE if is_exact else _ROUGHLY_THERE
        for name in sorted(mounts, key=lambda name: -mounts[name][2]):
            # A scan that tells nothing leaves the place above the origin.
            if np.linalg.norm(mounts[name] - place) < reach or not (is_exact or place[0]):
                place, witness = mounts[name], f"at '{name}'"
                break
        self._note(
            f"the clouds are in '{frame}', which is {height:.2f} m above the road; the LiDAR is "
            f"taken to be {place[0]:.1f} m ahead of that and {place[2]:.1f} m high ({witness})"
        )
        return self._rotation.T @ (place - below), round(float(place[2]), 2)

    def _lidars(self) -> dict[str, Array]:
        """The poses of the other frames that are named as a LiDAR's, and lie higher."""
        poses = {name: self.pose_of(name) for name in self._tree.frames if is_lidar(name)}
        return {n: p for n, p in poses.items() if p is not None and p[2, 3] > _LOWEST_SENSOR}


def road_in(scan: Scan, rotation: Array) -> Plane | None:
    """In the axes that `rotation` turns the scan into. The origin may lie on it, if it is level."""
    points = scan[:, :3] @ rotation.T.astype(np.float32)
    road = find_road(points, _DEEPEST)
    is_through_origin = road and road.height < _LOWEST_SENSOR and road.tilt > WRONG_TILT
    return find_road(points, _LOWEST_SENSOR) if is_through_origin else road


def refuse_fixed_frame(tree: TransformTree, frame: str, scan: Scan) -> None:
    """The stages take the scans' frame to drive along with the vehicle."""
    poses = [tree.pose(frame, base) for base in bases(tree, frame)]
    if is_world(frame):
        near = (other for other in tree.frames if len(tree.path(other, frame)) == 2)
        poses = poses or [tree.pose(frame, other) for other in near]
        places = [pose[:2, 3] for pose in poses if pose is not None]
        if any(np.linalg.norm(place) > _FARTHEST for place in (_middle(scan), *places[:1])):
            raise _in_fixed_frame(frame)
    if poses and all(pose is None for pose in poses):
        raise _in_fixed_frame(frame)


def _in_fixed_frame(frame: str) -> InputError:
    return InputError(f"the clouds are in '{frame}', which is not fixed to the vehicle; {_REMEDY}")


def _middle(points: Array) -> Array:
    """Points are densest around the LiDAR."""
    return np.asarray(np.median(points[:, :2], axis=0))


def _levelling(road: Plane) -> Array:
    """The least rotation that levels it. What hangs upside down keeps its x axis."""
    flip = np.diag([1.0, -1.0, -1.0]) if road.normal[2] < 0 else np.eye(3)
    normal = flip @ road.normal
    if (angle := np.arccos(normal[2].clip(-1, 1))) < _LEAST_TILT:
        return flip
    return np.asarray(
        from_rotation_vector(np.cross(normal, (0, 0, 1)) * angle / np.sin(angle)) @ flip
    )
