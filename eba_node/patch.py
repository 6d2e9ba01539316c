"""Paper 3's rule: brake when a corner of a box lies in a fixed patch before the bumper."""

import numpy as np

from calibration.rig import Vehicle
from eba_node.path import DrivingPath
from eba_node.settings import BrakeSettings
from mlsf_core.geometry import footprint
from mlsf_core.types import Alert, Level, Objects


def judge_by_patch(tracks: Objects, vehicle: Vehicle, settings: BrakeSettings) -> Alert:
    patch = DrivingPath((vehicle.front, vehicle.centre_y), settings.patch_width)
    outline = patch.outline(settings.patch_length)
    for item in sorted(tracks.items, key=lambda item: item.position[0]):
        along, across = patch.locate(footprint(item))
        inside = (along >= 0) & (along <= settings.patch_length)
        if np.any(inside & (np.abs(across) <= patch.width / 2)):
            reason = f"{item.label} in the patch"
            return Alert(tracks.stamp, Level.BRAKE, reason, None, item.id, outline)
    return Alert(tracks.stamp, Level.SAFE, "patch clear", path=outline)
