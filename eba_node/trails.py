"""A second opinion on how people move, from where they have just been.

A tracker waits for proof before it calls a cluster moving, and reads part of a walker's motion as
a change of outline. A child who steps out leaves no time for that. What is as small as a person
is seen whole, so a line through its last few places gives its velocity sooner and steadier.
"""

from cmath import rect
from dataclasses import replace
from itertools import combinations
from math import copysign, dist, hypot, sqrt
from statistics import median
from typing import NamedTuple

import numpy as np

from eba_node.path import DrivingPath
from mlsf_core.geometry import turned_sides
from mlsf_core.types import SECOND, Object3D, Objects, Sensor, Stamp, Vector2

# From a child to an adult on a bicycle, m.
_HEIGHTS, _MAX_LENGTH = (0.8, 2.3), 2.3
# Nobody on foot comes into the path from further aside before it is too late to matter, m.
_MAX_ASIDE = 7.0
# Faster ones have an engine and strong brakes, which the tracker follows better, m/s.
_MAX_SPEED = 8.0
# Sideways, about one stride: longer would lag behind someone who stops at the kerb. Forwards it
# takes more, since a bicycle's rear wheel is hit by some sweeps and missed by others, s.
_MEMORY_ASIDE, _MEMORY_AHEAD = 0.85, 1.45
# So many places can show motion, and so many can also show its absence.
_FEWEST, _ENOUGH = 3, 7
# A place is known no better than this, m, plus this share of its range: a third of a beam step.
_NOISE, _ANGULAR_NOISE = 0.03, 0.001
# Motion counts from this many standard deviations.
_SIGNIFICANT = 3.0
# Places that scatter more than this, times their number, about their line belong to a bush, m.
_SCATTER = 0.03


def is_person_sized(item: Object3D) -> bool:
    length, width, height = item.size
    return _HEIGHTS[0] < height < _HEIGHTS[1] and length < _MAX_LENGTH and width < _MAX_LENGTH


class _Footstep(NamedTuple):
    time: float
    """Before the latest frame, so never positive."""
    place: complex
    """In the LiDAR's latest frame."""
    half_breadth: float

    @classmethod
    def of(cls, item: Object3D) -> "_Footstep":
        """Unlike the middle, the near side stays put when a box is completed to a class's size."""
        (x, y, _), (length, width, _) = item.position, item.size
        depth, breadth = turned_sides(length, width, item.yaw)
        return cls(0.0, complex(x - depth / 2, y), breadth / 2)


class Trails:
    def __init__(self) -> None:
        self._stamp: Stamp = 0
        self._trails: dict[int, list[_Footstep]] = {}

    def refine(self, tracks: Objects, path: DrivingPath) -> Objects:
        seconds, self._stamp = (tracks.stamp - self._stamp) / SECOND, tracks.stamp
        earlier, self._trails = self._trails, {}
        if tracks.ego.velocity is None or not tracks.items:
            return tracks
        turn = tracks.ego.yaw_rate * seconds
        shift, rotation = complex(*tracks.ego.velocity) * rect(seconds, turn / 2), rect(1, -turn)
        items = list(tracks.items)
        people = [index for index, item in enumerate(items) if is_person_sized(item)]
        along, across = path.locate(np.reshape([items[i].position[:2] for i in people], (-1, 2)))
        for index, ahead, aside in zip(people, along.tolist(), across.tolist(), strict=True):
            item = items[index]
            if ahead > 0 and abs(aside) < _MAX_ASIDE and Sensor.LIDAR in item.sensors:
                self._trails[item.id] = trail = [
                    _Footstep(time - seconds, (place - shift) * rotation, half_breadth)
                    for time, place, half_breadth in earlier.get(item.id, ())
                    if -_MEMORY_AHEAD < time - seconds < 0
                ]
                trail.append(_Footstep.of(item))
                side = copysign(1, aside) if abs(aside) > path.width / 2 else 0.0
                items[index] = _with_velocity_of(trail, side, item)
        return replace(tracks, items=tuple(items))


def _with_velocity_of(trail: list[_Footstep], side: float, item: Object3D) -> Object3D:
    """`side` is 1 left of the path and -1 right of it."""
    ahead = [(time, place.real) for time, place, _ in trail]
    # Of something that comes out of hiding, only the edge towards the path shows how it moves.
    edge = [(time, p.imag - side * half) for time, p, half in trail if time > -_MEMORY_ASIDE]
    noise = _NOISE + _ANGULAR_NOISE * item.position[0]
    fits = _fit(ahead, noise), _fit(edge, noise)
    if fits == (None, None) or hypot(*item.velocity) > _MAX_SPEED:
        return item
    velocity, acceleration = list(item.velocity), list(item.acceleration)
    covariance = list(item.covariance)
    for axis, fit in enumerate(fits):
        if fit is not None:
            velocity[axis], acceleration[axis], covariance[10 + 5 * axis] = fit[0], 0.0, fit[1] ** 2
    (vx, vy), (ax, ay) = velocity, acceleration
    return replace(item, velocity=(vx, vy), acceleration=(ax, ay), covariance=tuple(covariance))


def _fit(places: list[Vector2], noise: float) -> tuple[float, float] | None:
    """The speed and its standard deviation, if the times and places tell."""
    count = len(places)
    if count < _FEWEST:
        return None
    # The median of all pairs' slopes (Theil and Sen) ignores a place or two that jumped.
    speed = median([(b - a) / (end - start) for (start, a), (end, b) in combinations(places, 2)])
    scatter = _spread([place - speed * time for time, place in places]) / sqrt(count - 2)
    doubt = max(scatter, noise) / _spread([time for time, _ in places])
    if scatter > _SCATTER * count:
        return None
    if abs(speed) > _SIGNIFICANT * doubt:
        return speed, doubt
    return (0.0, doubt) if count >= _ENOUGH else None


def _spread(values: list[float]) -> float:
    """The root of the summed squares about the mean."""
    return dist(values, [sum(values) / len(values)] * len(values))
