"""Which of a rig's cameras look the same way."""

import numpy as np

from calibration.camera import Camera
from calibration.rig import Rig

# Views are compared this far off, m.
_DISTANCE = 20.0
# A camera with this share of its view inside another's shows nothing of its own.
_CONTAINED = 0.9


def shared_view(camera: Camera, other: Camera) -> float:
    """The share of the camera's view, from its left to its right, that the other one sees too."""
    middle_row = np.linspace((0.5, camera.height / 2), (camera.width - 0.5, camera.height / 2), 32)
    points = camera.position + _DISTANCE * camera.rays(middle_row)
    return float(other.sees(*other.project(points)).mean())


def sectors(rig: Rig) -> dict[str, tuple[str, ...]]:
    """Each sector's cameras, by the first of them, whose image its boxes are given in.

    A camera joins the first sector that contains its view, or else opens one. So the main camera's
    comes first, and a stereo pair is one sector.
    """
    found: dict[str, tuple[str, ...]] = {}
    for camera in rig.cameras:
        around = (name for name in found if shared_view(camera, rig.camera(name)) >= _CONTAINED)
        first = next(around, camera.name)
        found[first] = (*found.get(first, ()), camera.name)
    return found


def is_surround(rig: Rig) -> bool:
    return len(sectors(rig)) > 1
