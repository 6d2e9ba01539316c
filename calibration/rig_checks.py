"""Finds the wrong units and axes in a rig that somebody has typed."""

from collections.abc import Iterator
from math import degrees, pi, tau

import numpy as np

from calibration.camera import OPTICAL_AXES, Camera
from calibration.discovery.placement import WRONG_TILT, road_in
from calibration.rig import Rig
from mlsf_core.errors import InputError
from mlsf_core.rotations import from_roll_pitch_yaw
from mlsf_core.types import Scan

# The cosine of the angle within which an axis counts as vertical.
_VERTICAL = 0.9
# No road vehicle is wider, and a sensor on a bracket juts out no further, m.
_WIDEST, _BRACKET = 3.5, 1.0
# One scan tells the height to within this, m.
_HEIGHT_ERROR = 0.5


def doubts(rig: Rig) -> Iterator[str]:
    """What is possible, but more likely a mistake. Each names its key."""
    vehicle = rig.vehicle
    if vehicle.width > _WIDEST:
        yield f"vehicle.width: {vehicle.width:g} is wider than a lane; lengths are in metres"
    if not -_BRACKET < vehicle.front < vehicle.length + _BRACKET:
        yield "vehicle.front: the LiDAR is not on the vehicle; measure from it forwards, in metres"
    for camera in rig.cameras:
        yield from (f"{camera.name}: {doubt}" for doubt in _camera_doubts(camera.as_delivered, rig))


def _camera_doubts(camera: Camera, rig: Rig) -> Iterator[str]:
    ahead = camera.from_lidar[2, 2]
    typed = camera.from_lidar[:3, :3].T @ OPTICAL_AXES.T
    zero = "with all three zero, a camera looks along x and is upright"
    if typed[2, 1] < -_VERTICAL:
        yield f"roll_pitch_yaw lays it on its side, as its optical frame's angles would; {zero}"
    elif abs(ahead) > _VERTICAL:
        yield f"roll_pitch_yaw has it look straight {'up' if ahead > 0 else 'down'}; {zero}"
    if camera.position[2] < -rig.lidar.height:
        yield "position puts it under the road; x is forward, y left and z up, from the LiDAR"
    u, v = camera.intrinsics[:2, 2]
    if not (1 < u < camera.width and 1 < v < camera.height):
        yield "principal_point is outside the image; give it in pixels, and size as width, height"


def against_road(rig: Rig, scan: Scan) -> Iterator[str]:
    """What a scan as it was delivered says against the rig. Angles in degrees are refused."""
    lidar, mount = rig.lidar, rig.mount
    points = scan[:, :3] - mount.origin.astype(np.float32)
    if (road := road_in(points, mount.rotation)) is None:
        return
    if road.tilt > WRONG_TILT:
        roll, pitch, yaw = (angle * pi / 180 for angle in lidar.roll_pitch_yaw)
        up = from_roll_pitch_yaw((roll, pitch, yaw)) @ mount.rotation.T @ road.normal
        problem = f"lidar.roll_pitch_yaw: leaves the road tilted by {degrees(road.tilt):.0f}°"
        if road.tilt > tau / 12 and up[2] > np.cos(WRONG_TILT):
            raise InputError(
                f"the rig's {problem}; are the angles in degrees? Give them in radians"
            )
        yield f"{problem}; a LiDAR that looks down has a positive pitch, in radians"
    elif abs(road.height - lidar.height) > _HEIGHT_ERROR:
        yield (
            f"lidar.height: is {lidar.height:g} m, but the road is {road.height:.1f} m below; "
            "for clouds in base_link or the like, lidar.origin says where the LiDAR is in it"
        )
