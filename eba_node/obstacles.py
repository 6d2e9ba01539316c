"""Picks the few tracks of a frame that are worth predicting."""

import numpy as np

from calibration.rig import Lidar, Vehicle
from eba_node.path import DrivingPath
from eba_node.settings import BrakeSettings
from eba_node.threat import HORIZON, RELEASE_SLACK
from mlsf_core.tables import as_table, box_table
from mlsf_core.types import SOLID_SCORE, UNKNOWN, Array, Object3D, Objects
from mlsf_perception.kernels import kernel

# Something flat is the road, on a slope too, unless it hangs higher than this like a boom, m.
_ALOFT = 0.8


def obstacles(
    tracks: Objects, path: DrivingPath, vehicle: Vehicle, lidar: Lidar, settings: BrakeSettings
) -> list[Object3D]:
    """Those ahead that can reach the path, and that the vehicle passes neither over nor under."""
    if not tracks.items:
        return []
    table, velocities = box_table(tracks.items), as_table([i.velocity for i in tracks.items], 2)
    own_reach = (tracks.ego.velocity or (0.0,))[0] * HORIZON
    shape = float(path.heading), float(path.curvature), float(path.width)
    near = _in_reach(table, velocities, *path.locate(table), *shape, own_reach)
    items = [tracks.items[index] for index in near.tolist()]
    return [item for item in items if _is_in_the_way(item, vehicle, lidar, settings)]


@kernel
def _in_reach(
    boxes: Array,
    velocities: Array,
    along: Array,
    across: Array,
    heading: float,
    curvature: float,
    path_width: float,
    own_reach: float,
) -> Array:
    """The indices of the boxes ahead that may meet the vehicle within the horizon."""
    chosen = np.empty(len(boxes), np.bool_)
    for k in range(len(boxes)):
        length, width, skew = boxes[k, 3], boxes[k, 4], boxes[k, 6] - heading - curvature * along[k]
        radius = np.hypot(length, width) / 2
        travel = np.hypot(velocities[k, 0], velocities[k, 1]) * HORIZON
        # The path bends away under a long object.
        breadth = (length * abs(np.sin(skew)) + width) / 2 + abs(curvature) * radius**2
        beside = abs(across[k]) - min(breadth, radius) - travel
        is_ahead = -radius < along[k] < own_reach + radius + travel
        chosen[k] = is_ahead and beside < path_width / 2 + RELEASE_SLACK
    return np.flatnonzero(chosen)


def _is_in_the_way(item: Object3D, vehicle: Vehicle, lidar: Lidar, settings: BrakeSettings) -> bool:
    # The detector knows only road users, and those stand on the road however it slopes.
    if item.label != UNKNOWN:
        return True
    bottom = item.position[2] + lidar.height - item.size[2] / 2
    stands_out = item.size[2] > settings.ground_clearance or bottom > _ALOFT
    return stands_out and bottom < vehicle.height and item.score >= SOLID_SCORE
