"""Without odometry, the way the roadside streams past still tells how the road bends."""

from dataclasses import replace

import numpy as np

from mlsf_core.types import EgoMotion, Objects

# So many tracks that move as one are the roadside.
_QUORUM = 12
# They move as one within this speed, m/s.
_AGREEMENT = 0.5
# A turn hardly moves what is nearer than this, m.
_LEVER = 5.0
# What passes more slowly may be the traffic all around, and the vehicle not slow at all, m/s.
_MIN_SPEED = 2.0


def against_scenery(tracks: Objects) -> Objects:
    """Tracks with relative velocities become tracks over the ground, where the scenery allows."""
    if tracks.ego.velocity is not None or len(tracks.items) < _QUORUM:
        return tracks
    x, y, vx, vy = np.array([(*item.position[:2], *item.velocity) for item in tracks.items]).T
    far = np.abs(x) > _LEVER
    # The tracker has taken out whatever a gyro reported, so this is the rest of the turn.
    turn_rate = float(np.median(-vy[far] / x[far])) if far.any() else 0.0
    speed = float(np.median(turn_rate * y - vx))
    vx, vy = vx + speed - turn_rate * y, vy + turn_rate * x
    if speed < _MIN_SPEED or np.count_nonzero(np.hypot(vx, vy) < _AGREEMENT) < _QUORUM:
        return tracks
    velocities = zip(vx.tolist(), vy.tolist(), strict=True)
    items = (item.but(velocity=v) for item, v in zip(tracks.items, velocities, strict=True))
    ego = EgoMotion((speed, 0.0), tracks.ego.yaw_rate + turn_rate)
    return replace(tracks, items=tuple(items), ego=ego)
