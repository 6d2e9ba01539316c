"""The ways in which a frame's tracks can be read, where a speed is not confirmed.

A wrong speed makes what stands seem to move along the road, and a gyro's offset bends the path
away from it. Neither may cost a BRAKE, so the tracks are also judged as if the sensor were wrong.
"""

from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

from eba_node.driver import Driver
from eba_node.threat import is_rail_along
from mlsf_core.geometry import is_person_sized
from mlsf_core.health import EgoHealth
from mlsf_core.types import EgoMotion, Object3D, Objects, Sensor, Vector2

# Less than this would not move the last moment to brake by a frame, m/s.
_MOVING = 1.0
# A person's own pace needs no wrong speed to explain it, m/s.
_WALKING = 2.0
# Less than this bends the path by under a hand's width where BRAKE comes, rad/s.
_TURNING = 0.01
# A driver seldom changes the yaw rate by this much from one frame to the next, rad/s.
_ABRUPT = 0.04
# The tracks take a while to show a new offset: these shares of it are tried for so long, s. Trying
# none of it for any longer would brake in a true turn past a parked car.
_SETTLING = ((0.0, 0.55), (0.5, 0.75))


class Reading(NamedTuple):
    tracks: Objects
    trusts_gyro: bool = True
    warns: bool = True
    """False for one that is too unlikely to warn on, and only keeps BRAKE from being lost."""


def readings(tracks: Objects, health: EgoHealth | None, driver: Driver) -> Iterator[Reading]:
    """The first is as reported."""
    yield Reading(tracks)
    if tracks.ego.velocity is None:
        return
    # What only the camera sees coming draws no BRAKE as such, so it is also judged where it is.
    guessed = [i for i in tracks.items if Sensor.LIDAR not in i.sensors and i.velocity[0] < 0]
    if guessed:
        yield Reading(replace(tracks, items=tuple(map(_halted, guessed))))
    if health and health.speed_in_doubt:
        yield from _each_as_standing(tracks, tracks.ego.velocity)
    if health and health.turn_in_doubt:
        for shown, within in _SETTLING:
            if abs(step := driver.turned_in(within)) > _ABRUPT:
                yield _against_the_gyro(_unturned(tracks, step, shown))._replace(warns=False)
        if abs(tracks.ego.yaw_rate) > _TURNING:
            yield _against_the_gyro(_unturned(tracks, tracks.ego.yaw_rate, 1.0))


def _each_as_standing(tracks: Objects, velocity: Vector2) -> Iterator[Reading]:
    """With the vehicle's speed at which the object would stand."""
    for item in tracks.items:
        if abs(item.velocity[0]) > (_WALKING if is_person_sized(item) else _MOVING):
            ego = EgoMotion((velocity[0] - item.velocity[0], velocity[1]), tracks.ego.yaw_rate)
            yield Reading(replace(tracks, items=(_halted(item),), ego=ego))


def _unturned(tracks: Objects, offset: float, shown: float) -> Objects:
    """Without the gyro's `offset`, of which the tracks' velocities hold the share `shown`.

    Their accelerations are mostly its work too.
    """
    items = tuple(
        item.but(
            velocity=(vx + shown * offset * y, vy - shown * offset * x), acceleration=(0.0, 0.0)
        )
        for item in tracks.items
        for (x, y, _), (vx, vy) in [(item.position, item.velocity)]
    )
    ego = EgoMotion(tracks.ego.velocity, tracks.ego.yaw_rate - offset)
    return replace(tracks, items=items, ego=ego)


def _against_the_gyro(unturned: Objects) -> Reading:
    """Leaves out oncoming traffic and guard rails, which would seem to cut every bend."""
    items = tuple(
        item
        for item in unturned.items
        if item.velocity[0] >= -_MOVING and not is_rail_along(item, 0.0)
    )
    return Reading(replace(unturned, items=items), trusts_gyro=False)


def _halted(item: Object3D) -> Object3D:
    """Without its motion along the road."""
    return item.but(velocity=(0.0, item.velocity[1]), acceleration=(0.0, 0.0))
