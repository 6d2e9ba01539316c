"""Finds wrong units and axes in a rig file that was written by hand."""

from collections.abc import Iterator
from math import degrees, pi, tau

import numpy as np

from calibration.camera import OPTICAL_AXES, Camera
from calibration.discovery.placement import MAX_TILT_ERROR, road_under_mount
from calibration.rig import Rig
from mlsf_core.errors import InputError
from mlsf_core.rotations import from_roll_pitch_yaw
from mlsf_core.types import Scan

# The cosine of the angle within which an axis counts as vertical.
_VERTICAL = 0.9
# No road vehicle is wider, m.
_MAX_WIDTH = 3.5
# A sensor on a bracket sticks out no further beyond a bumper, m.
_MAX_OVERHANG = 1.0
# One scan gives the LiDAR's height to within this, m.
_HEIGHT_TOLERANCE = 0.5


def likely_mistakes(rig: Rig) -> Iterator[str]:
    """One line for each value that is possible but probably wrong, naming its key."""
    vehicle = rig.vehicle
    if vehicle.width > _MAX_WIDTH:
        yield f"vehicle.width: {vehicle.width:g} is wider than a lane; lengths are in metres"
    if not -_MAX_OVERHANG < vehicle.front < vehicle.length + _MAX_OVERHANG:
        yield "vehicle.front: the LiDAR is not on the vehicle; measure from it forwards, in metres"
    for camera in rig.cameras:
        yield from (
            f"{camera.name}: {mistake}" for mistake in _camera_mistakes(camera.as_delivered, rig)
        )


def check_against_road(rig: Rig, scan: Scan) -> Iterator[str]:
    """One line for each way in which the road in a delivered scan contradicts the rig.

    Raises `InputError` if the mount's angles are evidently in degrees.
    """
    lidar, mount = rig.lidar, rig.mount
    points = scan[:, :3] - mount.origin.astype(np.float32)
    if (road := road_under_mount(points, mount.rotation)) is None:
        return
    if road.tilt > MAX_TILT_ERROR:
        # The road's normal, had the angles been meant as degrees.
        roll, pitch, yaw = (angle * pi / 180 for angle in lidar.roll_pitch_yaw)
        up = from_roll_pitch_yaw((roll, pitch, yaw)) @ mount.rotation.T @ road.normal
        problem = f"lidar.roll_pitch_yaw: leaves the road tilted by {degrees(road.tilt):.0f}°"
        if road.tilt > tau / 12 and up[2] > np.cos(MAX_TILT_ERROR):
            raise InputError(
                f"the rig's {problem}; are the angles in degrees? Give them in radians"
            )
        yield f"{problem}; a LiDAR that looks down has a positive pitch, in radians"
    elif abs(road.height - lidar.height) > _HEIGHT_TOLERANCE:
        yield (
            f"lidar.height: is {lidar.height:g} m, but the road is {road.height:.1f} m below; "
            "for clouds in base_link or the like, lidar.origin says where the LiDAR is in it"
        )


def _camera_mistakes(camera: Camera, rig: Rig) -> Iterator[str]:
    upward = camera.from_lidar[2, 2]
    orientation = camera.from_lidar[:3, :3].T @ OPTICAL_AXES.T
    hint = "with all three zero, a camera looks along x and is upright"
    if orientation[2, 1] < -_VERTICAL:
        yield f"roll_pitch_yaw lays it on its side, as its optical frame's angles would; {hint}"
    elif abs(upward) > _VERTICAL:
        yield f"roll_pitch_yaw has it look straight {'up' if upward > 0 else 'down'}; {hint}"
    if camera.position[2] < -rig.lidar.height:
        yield "position puts it under the road; x is forward, y left and z up, from the LiDAR"
    u, v = camera.intrinsics[:2, 2]
    if not (1 < u < camera.width and 1 < v < camera.height):
        yield "principal_point is outside the image; give it in pixels, and size as width, height"
