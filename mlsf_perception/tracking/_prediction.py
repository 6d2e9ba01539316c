"""A published track a moment later, for the stages that get it as feedback."""

from math import cos, sin

from mlsf_core.types import EgoMotion, Object3D

STALE = 0.5
"""Over a longer gap, a constant velocity no longer says where a road user is, s."""


def advanced(item: Object3D, ego: EgoMotion, seconds: float) -> Object3D:
    own_x, own_y = ego.velocity or (0.0, 0.0)
    x = item.position[0] + (item.velocity[0] - own_x) * seconds
    y = item.position[1] + (item.velocity[1] - own_y) * seconds
    turn = ego.yaw_rate * seconds
    position = (x * cos(turn) + y * sin(turn), y * cos(turn) - x * sin(turn), item.position[2])
    return item.but(position=position, yaw=item.yaw - turn)
