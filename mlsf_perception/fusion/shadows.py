"""Joins the pieces into which the shadow of something nearer has cut a vehicle that is tracked.

A camera's box does that too. But all round the vehicle there often is none: at the border between
two cameras, or while one sits out. The track would then follow a fragment, and lose its id.
"""

from cmath import rect
from dataclasses import replace

import numpy as np

from mlsf_core.types import CAR, SECOND, Array, Object3D, Objects
from mlsf_perception.fusion.association import _is_piece
from mlsf_perception.fusion.completion import extent, merge
from mlsf_perception.fusion.sizes import BUILDS
from mlsf_perception.tracking.motion import STALE, advanced

# A piece may reach this far out of the predicted box, m.
_MARGIN = 0.5
_LOW = 1.0
# Nothing shorter than this share of a car is taken for a vehicle.
_SHORTEST = 0.75


def rejoined(clusters: Objects, previous: Objects | None) -> Objects:
    """`previous` are the last frame's tracks."""
    seconds = (clusters.stamp - previous.stamp) / SECOND if previous else 0.0
    if previous is None or not 0 < seconds <= STALE or not clusters.items:
        return clusters
    items = dict(enumerate(clusters.items))
    centres = np.array([complex(*item.position[:2]) for item in clusters.items])
    for track in filter(_is_moving_vehicle, previous.items):
        expected = advanced(track, previous.ego, seconds)
        near = np.abs(centres - complex(*expected.position[:2])) < max(expected.size[:2])
        inside = [
            c for c in np.flatnonzero(near).tolist() if c in items and _holds(expected, items[c])
        ]
        # In the open, only what is too low to be a person beside it can be a piece.
        is_low = sum(items[column].size[2] > _LOW for column in inside) < 2
        if len(inside) < 2 or not (is_low or _is_shaded(expected, centres)):
            continue
        main, *others = sorted(inside, key=lambda column: -max(items[column].size[:2]))
        pieces = [items[main]]
        for column in others:
            if _is_piece(items[column], pieces, CAR):
                pieces.append(items.pop(column))
        items[main] = merge(pieces)
    return replace(clusters, items=tuple(items.values()))


def _is_moving_vehicle(track: Object3D) -> bool:
    """The tracker gives a velocity only to what has proved its motion, and so to no hedge."""
    car = BUILDS[CAR]
    return any(track.velocity) and _SHORTEST * car.size[0] < max(track.size[:2]) < car.largest[0]


def _holds(whole: Object3D, piece: Object3D) -> bool:
    outer, inner = (extent([item], whole.yaw)[:2] for item in (whole, piece))
    return all(
        low - _MARGIN < start and end < high + _MARGIN
        for (low, high), (start, end) in zip(outer, inner, strict=True)
    )


def _is_shaded(item: Object3D, centres: Array) -> bool:
    """Whether one of the `centres` lies between the LiDAR and the object."""
    bearing = float(np.arctan2(item.position[1], item.position[0]))
    (near, _), (right, left), _ = extent([item], bearing)
    turned = centres * rect(1, -bearing)
    before = turned[(turned.real > 0) & (turned.real < near)]
    across = before.imag * near / before.real
    return bool(((across > right) & (across < left)).any())
