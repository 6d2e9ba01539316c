"""Fits a line through the last places of whatever is as small as a person.

No stage uses it: the tracker follows such boxes itself. It stays because it is released.
"""

from cmath import rect
from math import copysign, hypot, isnan, nan, sqrt

import numpy as np

from eba_node.path import DrivingPath
from mlsf_core.geometry import is_person_sized, turned_sides
from mlsf_core.tables import as_table
from mlsf_core.types import SECOND, Array, Object3D, Objects, Sensor, Stamp, Vector2, Vector3

__all__ = ["Trails", "is_person_sized"]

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
# A trail has a row for each footstep: the time before the latest frame, x and y in that frame, and
# half the breadth.
_NO_TRAIL = np.zeros((0, 4))


class Trails:
    def __init__(self) -> None:
        self._stamp: Stamp = 0
        self._trails: dict[int, Array] = {}

    def refine(self, tracks: Objects, path: DrivingPath) -> Objects:
        seconds, self._stamp = (tracks.stamp - self._stamp) / SECOND, tracks.stamp
        earlier, self._trails = self._trails, {}
        if tracks.ego.velocity is None or not tracks.items:
            return tracks
        turn = tracks.ego.yaw_rate * seconds
        shift, rotation = complex(*tracks.ego.velocity) * rect(seconds, turn / 2), rect(1, -turn)
        items = list(tracks.items)
        people = [
            i for i, item in enumerate(items) if item.position[0] > 0 and is_person_sized(item)
        ]
        along, across = path.locate(as_table([items[i].position for i in people], 3))
        for index, ahead, aside in zip(people, along.tolist(), across.tolist(), strict=True):
            item = items[index]
            if ahead > 0 and abs(aside) < _MAX_ASIDE and Sensor.LIDAR in item.sensors:
                trail = earlier.get(item.id, _NO_TRAIL)
                trail = _extended(trail, seconds, shift, rotation, _footstep(item))
                side = copysign(1, aside) if abs(aside) > path.width / 2 else 0.0
                fits = _speeds(trail, side, _NOISE + _ANGULAR_NOISE * item.position[0])
                self._trails[item.id], items[index] = trail, _with_speeds(fits, item)
        return Objects(tracks.stamp, tuple(items), tracks.sensors, tracks.ego)


def _footstep(item: Object3D) -> Vector3:
    """Unlike the middle, the near side stays put when a box is completed to a class's size."""
    (x, y, _), (length, width, _) = item.position, item.size
    depth, breadth = turned_sides(length, width, item.yaw)
    return x - depth / 2, float(y), breadth / 2


def _with_speeds(fits: tuple[Vector2, Vector2], item: Object3D) -> Object3D:
    if (isnan(fits[0][0]) and isnan(fits[1][0])) or hypot(*item.velocity) > _MAX_SPEED:
        return item
    (vx, vy), (ax, ay), covariance = item.velocity, item.acceleration, list(item.covariance)
    (forward, forward_doubt), (sideways, sideways_doubt) = fits
    if not isnan(forward):
        vx, ax, covariance[10] = forward, 0.0, forward_doubt**2
    if not isnan(sideways):
        vy, ay, covariance[15] = sideways, 0.0, sideways_doubt**2
    return item.but(velocity=(vx, vy), acceleration=(ax, ay), covariance=tuple(covariance))


def _extended(
    trail: Array, seconds: float, shift: complex, rotation: complex, footstep: Vector3
) -> Array:
    """The trail as seen after the vehicle's move, with one more footstep."""
    moved, count = np.zeros((len(trail) + 1, 4)), 0
    for time, x, y, half_breadth in trail:
        if -_MEMORY_AHEAD < time - seconds < 0:
            place = (complex(x, y) - shift) * rotation
            moved[count] = time - seconds, place.real, place.imag, half_breadth
            count += 1
    moved[count, 1:] = footstep
    return moved[: count + 1]


def _speeds(trail: Array, side: float, noise: float) -> tuple[Vector2, Vector2]:
    """Along x and y. `side` is 1 left of the path and -1 right of it."""
    recent = trail[np.count_nonzero(trail[:, 0] <= -_MEMORY_ASIDE) :]
    # Of something that comes out of hiding, only the edge towards the path shows how it moves.
    edge = recent[:, 2] - side * recent[:, 3]
    return _fit(trail[:, 0], trail[:, 1].copy(), noise), _fit(recent[:, 0], edge, noise)


def _fit(times: Array, places: Array, noise: float) -> Vector2:
    """The speed and its standard deviation; NaN if the times and places do not tell."""
    count = len(places)
    if count < _FEWEST:
        return nan, nan
    # The median of all pairs' slopes (Theil and Sen) ignores a place or two that jumped.
    slopes, pairs = np.empty(count * (count - 1) // 2), 0
    for end in range(count):
        for start in range(end):
            slopes[pairs] = (places[end] - places[start]) / (times[end] - times[start])
            pairs += 1
    speed = float(np.median(slopes))
    scatter = (places - speed * times).std() * sqrt(count / (count - 2))
    doubt = max(scatter, noise) / (times.std() * sqrt(count))
    if scatter > _SCATTER * count:
        return nan, nan
    if abs(speed) > _SIGNIFICANT * doubt:
        return speed, doubt
    return (0.0, doubt) if count >= _ENOUGH else (nan, nan)
