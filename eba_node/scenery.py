"""Tracks that come without scans or odometry still show the road's bend, as it streams past."""

from dataclasses import replace

import numpy as np

from mlsf_core.types import EgoMotion, Objects
from mlsf_perception.tracking.background import Background

# What passes more slowly may be the traffic all around, and the vehicle not slow at all, m/s.
_MIN_SPEED = 2.0
# These tracks have settled, so their turn needs no holding back, m.
_LEVER = 1e-3


def against_scenery(tracks: Objects) -> Objects:
    """Tracks with relative velocities become tracks over the ground, where the scenery allows."""
    if tracks.ego.velocity is not None or not tracks.items:
        return tracks
    positions = np.array([complex(*item.position[:2]) for item in tracks.items])
    velocities = np.array([complex(*item.velocity) for item in tracks.items])
    scenery = Background.fitted(positions, velocities, _LEVER)
    speed = -scenery.velocity.real
    if not scenery.certain or speed < _MIN_SPEED:
        return tracks
    own = zip(tracks.items, (velocities - scenery.flow(positions)).tolist(), strict=True)
    items = tuple(item.replace(velocity=(velocity.real, velocity.imag)) for item, velocity in own)
    # The tracker has taken out whatever a gyro reported, so this is the rest of the turn.
    ego = EgoMotion((speed, 0.0), tracks.ego.yaw_rate - scenery.turn_rate)
    return replace(tracks, items=items, ego=ego)
