"""Picks the few tracks of a frame that are worth predicting."""

import numpy as np

from calibration.rig import Lidar, Vehicle
from eba_node.path import DrivingPath
from eba_node.settings import BrakeSettings
from eba_node.threat import HORIZON, RELEASE_SLACK
from mlsf_core.tables import as_table
from mlsf_core.types import UNKNOWN, Object3D, Objects

# Something flat is the road, on a slope too, unless it hangs higher than this like a boom, m.
_ALOFT = 0.8
# What is left of spray or of the ground scores less. A child at 30 m scores twice as much.
_SOLID = 0.25


def obstacles(
    tracks: Objects, path: DrivingPath, vehicle: Vehicle, lidar: Lidar, settings: BrakeSettings
) -> list[Object3D]:
    """Those ahead that can reach the path, and that the vehicle passes neither over nor under."""
    if not tracks.items:
        return []
    rows = [(*i.position, *i.size, *i.velocity, i.yaw, i.score) for i in tracks.items]
    table = as_table(rows, 10)
    _, _, z, length, width, height, vx, vy, yaw, score = table.T
    along, across = path.locate(table)
    radius = np.hypot(length, width) / 2
    travel, skew = np.hypot(vx, vy) * HORIZON, yaw - path.direction(0.0) - path.curvature * along
    # The path bends away under a long object.
    breadth = (length * np.abs(np.sin(skew)) + width) / 2 + abs(path.curvature) * radius**2
    beside = np.abs(across) - np.minimum(breadth, radius) - travel
    own_reach = (tracks.ego.velocity or (0.0,))[0] * HORIZON
    in_reach = (beside < path.width / 2 + RELEASE_SLACK) & (along < own_reach + radius + travel)
    bottom = z + lidar.height - height / 2
    in_the_way = ((height > settings.ground_clearance) | (bottom > _ALOFT)) & (
        bottom < vehicle.height
    )
    # The detector knows only road users, and those stand on the road however it slopes.
    road_user = np.array([item.label != UNKNOWN for item in tracks.items])
    chosen = (along + radius > 0) & in_reach & (in_the_way & (score >= _SOLID) | road_user)
    return [tracks.items[index] for index in np.flatnonzero(chosen)]
