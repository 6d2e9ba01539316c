"""Rejoins the clusters into which the LiDAR shadow of a nearer object has cut a tracked vehicle.

A camera's box joins such pieces too. But beside and behind the ego vehicle there often is no box:
at the border between two cameras, or while a camera skips its turn. The track would then follow a
fragment, and lose its id.
"""

from cmath import rect
from dataclasses import replace

import numpy as np

from mlsf_core.types import CAR, SECOND, Array, Object3D, Objects
from mlsf_perception.fusion.association import is_piece
from mlsf_perception.fusion.completion import extent, merge
from mlsf_perception.fusion.sizes import CLASS_SIZES
from mlsf_perception.tracking.motion import STALE, advanced

# A piece may reach this far out of the predicted box, m.
_MARGIN = 0.5
# A taller cluster may be a person, m.
_MIN_PERSON_HEIGHT = 1.0
# A vehicle has at least this share of a car's usual length.
_MIN_VEHICLE_LENGTH = 0.75


def rejoined(clusters: Objects, previous: Objects | None) -> Objects:
    """Merges the clusters that lie where a moving vehicle of the `previous` tracks is predicted."""
    seconds = (clusters.stamp - previous.stamp) / SECOND if previous else 0.0
    if previous is None or not 0 < seconds <= STALE or not clusters.items:
        return clusters
    items = dict(enumerate(clusters.items))
    centres = np.array([complex(*item.position[:2]) for item in clusters.items])
    for track in filter(_is_moving_vehicle, previous.items):
        predicted = advanced(track, previous.ego, seconds)
        near = np.abs(centres - complex(*predicted.position[:2])) < max(predicted.size[:2])
        inside = [
            index
            for index in np.flatnonzero(near).tolist()
            if index in items and _contains(predicted, items[index])
        ]
        # Without a shadow to explain it, a second tall cluster may be a person beside the vehicle.
        tall = sum(items[index].size[2] > _MIN_PERSON_HEIGHT for index in inside)
        if len(inside) < 2 or (tall >= 2 and not _is_occluded(predicted, centres)):
            continue
        main, *others = sorted(inside, key=lambda index: -max(items[index].size[:2]))
        pieces = [items[main]]
        for index in others:
            if is_piece(items[index], pieces, CAR):
                pieces.append(items.pop(index))
        items[main] = merge(pieces)
    return replace(clusters, items=tuple(items.values()))


def _is_moving_vehicle(track: Object3D) -> bool:
    """The tracker reports a velocity only for proven motion, so a hedge never passes this test."""
    if not any(track.velocity):
        return False
    car = CLASS_SIZES[CAR]
    return _MIN_VEHICLE_LENGTH * car.usual[0] < max(track.size[:2]) < car.largest[0]


def _contains(whole: Object3D, piece: Object3D) -> bool:
    outer, inner = (extent([item], whole.yaw)[:2] for item in (whole, piece))
    return all(
        low - _MARGIN < start and end < high + _MARGIN
        for (low, high), (start, end) in zip(outer, inner, strict=True)
    )


def _is_occluded(item: Object3D, centres: Array) -> bool:
    """Whether one of the `centres` lies between the LiDAR and the object."""
    bearing = float(np.arctan2(item.position[1], item.position[0]))
    (near, _), (right, left), _ = extent([item], bearing)
    turned = centres * rect(1, -bearing)
    in_front = turned[(turned.real > 0) & (turned.real < near)]
    shadows = in_front.imag * near / in_front.real
    return bool(((shadows > right) & (shadows < left)).any())
