"""The ways in which a frame's tracks can be read, where a speed is not confirmed.

A wrong speed makes what stands seem to move along the road, and a gyro's offset bends the path
away from it. Neither may cost a BRAKE, so the tracks are also judged as if the sensor were wrong.
"""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import pairwise
from typing import NamedTuple

from eba_node.threat import is_rail_along
from mlsf_core.geometry import is_person_sized
from mlsf_core.health import EgoHealth
from mlsf_core.types import NO_ID, SECOND, EgoMotion, Object3D, Objects, Sensor, Vector2

# Less than this would not move the last moment to brake by a frame, m/s.
_MOVING = 1.0
# A person's own pace needs no wrong speed to explain it, m/s.
_WALKING = 2.0
# Less than this bends the path by under a hand's width where BRAKE comes, rad/s.
_TURNING = 0.01
# A driver seldom changes the yaw rate by this much from one frame to the next, rad/s.
_ABRUPT = 0.04
# The tracks' velocities take up to this long to show a new offset, s.
SETTLING = 1.2
# Until then, a sideways speed is read from the places of this long, s.
_BASELINE = 0.35


class Reading(NamedTuple):
    tracks: Objects
    trusts_gyro: bool = True
    warns: bool = True
    """False for one that is too unlikely to warn on, and only keeps BRAKE from being lost."""


def readings(recent: Sequence[Objects], health: EgoHealth | None) -> Iterator[Reading]:
    """Of the last of the `recent` frames, which span `SETTLING`. The first is as reported."""
    tracks = recent[-1]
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
        steps = (later.ego.yaw_rate - earlier.ego.yaw_rate for earlier, later in pairwise(recent))
        if abs(step := max(steps, key=abs, default=0.0)) > _ABRUPT:
            yield _against_the_gyro(_as_moved(recent, step))._replace(warns=False)
        if abs(tracks.ego.yaw_rate) > _TURNING:
            yield _against_the_gyro(_unturned(tracks))


def _each_as_standing(tracks: Objects, velocity: Vector2) -> Iterator[Reading]:
    """With the vehicle's speed at which the object would stand."""
    for item in tracks.items:
        if abs(item.velocity[0]) > (_WALKING if is_person_sized(item) else _MOVING):
            ego = EgoMotion((velocity[0] - item.velocity[0], velocity[1]), tracks.ego.yaw_rate)
            yield Reading(replace(tracks, items=(_halted(item),), ego=ego))


def _unturned(tracks: Objects) -> Objects:
    """As if all of the yaw rate were an offset. The accelerations are mostly its work too."""
    offset = tracks.ego.yaw_rate
    items = tuple(
        item.replace(velocity=(vx + offset * y, vy - offset * x), acceleration=(0.0, 0.0))
        for item in tracks.items
        for (x, y, _), (vx, vy) in [(item.position, item.velocity)]
    )
    return replace(tracks, items=items, ego=EgoMotion(tracks.ego.velocity, 0.0))


def _as_moved(recent: Sequence[Objects], offset: float) -> Objects:
    """Without a new `offset` of the gyro, and with the sideways speeds that the places show."""
    *earlier, tracks = recent
    yaw_rate = tracks.ego.yaw_rate - offset
    first_seen = {
        item.id: (ago, item.position[1])
        for frame in reversed(earlier)
        if (ago := (tracks.stamp - frame.stamp) / SECOND) < _BASELINE or frame is earlier[-1]
        for item in frame.items
    }
    items = tuple(
        item.replace(
            velocity=(item.velocity[0], (y - before) / ago + yaw_rate * x), acceleration=(0.0, 0.0)
        )
        for item in tracks.items
        if item.id != NO_ID and item.id in first_seen
        for (x, y, _), (ago, before) in [(item.position, first_seen[item.id])]
    )
    return replace(tracks, items=items, ego=EgoMotion(tracks.ego.velocity, yaw_rate))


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
    return item.replace(velocity=(0.0, item.velocity[1]), acceleration=(0.0, 0.0))
