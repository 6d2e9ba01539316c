"""Draws the scan, the tracks and the driving path from above, with forward pointing up."""

import cv2
import numpy as np
from numpy.typing import ArrayLike

from calibration.rig import Rig
from calibration.sectors import is_surround
from mlsf_core.geometry import footprint
from mlsf_core.types import Alert, Array, Object3D, Objects, Scan
from mlsf_pipeline.views import style

# The view reaches this far behind and ahead of the LiDAR, m.
_BEHIND, _AHEAD = 8.0, 62.0
# For a surround rig, the same square is moved back so that it reaches only this far ahead, m.
_AHEAD_WITH_SURROUND = 42.0
# The distance between the range rings, m.
_RING_SPACING = 20
_BACKGROUND, _RING, _ROAD_POINT, _HIGH_POINT = (16, 18, 24), (44, 48, 58), (48, 54, 66), (200,) * 3
# Points up to this high above the road are drawn as road, m.
_ROAD_BAND = 0.3


def draw_birds_eye(rig: Rig, scan: Scan | None, tracks: Objects, alert: Alert, side: int) -> Array:
    """Returns a square RGB image that is `side` pixels wide."""
    scale = side / (_BEHIND + _AHEAD)
    ahead = _AHEAD_WITH_SURROUND if is_surround(rig) else _AHEAD

    def pixels(points: ArrayLike) -> Array:
        x, y = np.asarray(points)[:, :2].T
        return np.column_stack([side / 2 - y * scale, (ahead - x) * scale]).astype(np.int32)

    def outline(points: ArrayLike, colour: style.Colour, thickness: int = 1) -> None:
        cv2.polylines(image, [pixels(points)], True, colour, thickness, cv2.LINE_AA)

    image = np.full((side, side, 3), _BACKGROUND, dtype=np.uint8)
    for radius in range(_RING_SPACING, int(_AHEAD), _RING_SPACING):
        cv2.circle(
            image, pixels([(0, 0)])[0].tolist(), round(radius * scale), _RING, 1, cv2.LINE_AA
        )
    if scan is not None:
        spots = pixels(scan)
        inside = ((spots >= 0) & (spots < side)).all(axis=1)
        high = scan[:, 2] > _ROAD_BAND - rig.lidar.height
        for chosen, colour in ((inside & ~high, _ROAD_POINT), (inside & high, _HIGH_POINT)):
            image[spots[chosen, 1], spots[chosen, 0]] = colour
    if alert.path:
        outline(alert.path, style.LEVEL_COLOURS[alert.level])
    vehicle = rig.vehicle
    centre = ((vehicle.front + vehicle.rear) / 2, vehicle.centre_y, 0.0)
    outline(footprint(Object3D(centre, (vehicle.length, vehicle.width, 0.0))), style.WHITE, 2)
    for item in sorted(tracks.items, key=lambda item: style.is_notable(item, alert)):
        notable, colour = style.is_notable(item, alert), style.object_colour(item, alert)
        outline(footprint(item), colour, 2 if notable else 1)
        if notable:  # a line to where it will be in one second
            outline(np.add(item.position[:2], [(0.0, 0.0), item.velocity]), colour)
    return image
