"""Groups a rig's cameras into sectors, each of which looks one way."""

import numpy as np

from calibration.camera import Camera
from calibration.rig import Rig

# The depth at which two cameras' views are compared, m.
_DISTANCE = 20.0
# A camera joins another's sector if at least this share of its view lies inside the other's.
_MIN_SHARED_VIEW = 0.9


def shared_view(camera: Camera, other: Camera) -> float:
    """The share of the camera's horizontal field of view that the other camera also sees."""
    middle_row = np.linspace((0.5, camera.height / 2), (camera.width - 0.5, camera.height / 2), 32)
    points = camera.position + _DISTANCE * camera.rays(middle_row)
    return float(other.sees(*other.project(points)).mean())


def sectors(rig: Rig) -> dict[str, tuple[str, ...]]:
    """Each sector's cameras, by the name of the first, in whose image its boxes are given.

    A camera joins the first sector that contains its view, or else starts a new one. So the main
    camera's sector comes first, and a stereo pair is one sector.
    """
    found: dict[str, tuple[str, ...]] = {}
    for camera in rig.cameras:
        containing = (
            name for name in found if shared_view(camera, rig.camera(name)) >= _MIN_SHARED_VIEW
        )
        first = next(containing, camera.name)
        found[first] = (*found.get(first, ()), camera.name)
    return found


def is_surround(rig: Rig) -> bool:
    """Whether the rig's cameras look in more than one direction."""
    return len(sectors(rig)) > 1
