"""What the cameras ought to show by the previous frame's tracks, and which boxes match that."""

from dataclasses import dataclass
from math import hypot

import numpy as np

from calibration.camera import NEAR_PLANE, Camera
from mlsf_core.geometry import as_boxes
from mlsf_core.types import SECOND, UNKNOWN, Array, Detections, Objects, Sensor, Stamp
from mlsf_perception.fusion.views import Views
from mlsf_perception.overlaps import shares
from mlsf_perception.tracking.assignment import assign
from mlsf_perception.tracking.motion import STALE, advanced

# What is this tall and this near can fill a good part of an image with one plain surface, m.
_LOOMING_HEIGHT, _LOOMING_DISTANCE = 1.0, 6.0


class Witness:
    def __init__(self, tracks: Objects | None, stamp: Stamp) -> None:
        if tracks is None or not 0 < stamp - tracks.stamp <= STALE * SECOND:
            tracks = None
        self.is_present = tracks is not None
        self._tracks = tracks or Objects(stamp)
        self.seconds = (stamp - self._tracks.stamp) / SECOND
        self.has_lidar = Sensor.LIDAR in self._tracks.sensors
        self.speed = hypot(*self._tracks.ego.velocity or (0.0, 0.0))
        self._before = [item for item in self._tracks.items if item.label != UNKNOWN]
        self.road_users = [advanced(item, self._tracks.ego, self.seconds) for item in self._before]
        self.solid = np.array([Sensor.LIDAR in item.sensors for item in self._before], dtype=bool)
        """Which of the road users the LiDAR vouches for."""
        self._views: dict[str, Views] = {}

    def views(self, camera: Camera) -> Views:
        """Of the road users."""
        if camera.name not in self._views:
            self._views[camera.name] = Views.of(self.road_users, camera)
        return self._views[camera.name]

    def faced(self, camera: Camera) -> Array:
        """Which solid road users have their middle in view.

        A box is larger than its body, so the image may show nothing of one that only reaches in.
        """
        centres = np.reshape([item.position for item in self.road_users], (-1, 3))
        return np.asarray(self.solid & camera.sees(*camera.project(centres)))

    def image_motion(self, camera: Camera) -> float:
        """How far the outline of any solid road user has moved since the last frame, pixels."""
        shifts = np.abs(self.views(camera).boxes - Views.of(self._before, camera).boxes)
        return float(shifts[self.faced(camera)].max(initial=0))

    def looming(self, camera: Camera) -> Array:
        """The image boxes of tall things just before the camera: a wall, the back of a lorry."""
        tall = [
            item
            for item in self._tracks.items
            if Sensor.LIDAR in item.sensors and item.size[2] > _LOOMING_HEIGHT
        ]
        views = Views.of(tall, camera)
        return np.asarray(views.boxes[(views.near > NEAR_PLANE) & (views.near < _LOOMING_DISTANCE)])


@dataclass(frozen=True, eq=False)
class Sightings:
    camera: Camera
    seen: Detections
    track_of: dict[int, int]
    """For each box that has one, the index of its road user in the witness."""
    overlaps: Array
    """For each road user the IoU with its box, which is zero where the camera missed it."""

    @classmethod
    def of(cls, seen: Detections, camera: Camera, witness: Witness, min_iou: float) -> "Sightings":
        """The paper's Kuhn-Munkres matching, its equations (4) and (5)."""
        iou, _ = shares(as_boxes([item.box for item in seen.items]), witness.views(camera).boxes)
        rows, columns = np.nonzero(iou >= min_iou)
        chosen = assign(rows, columns, iou[rows, columns])
        rows, columns = rows[chosen], columns[chosen]
        overlaps = np.zeros(len(witness.road_users))
        overlaps[columns] = iou[rows, columns]
        return cls(camera, seen, dict(zip(rows.tolist(), columns.tolist(), strict=True)), overlaps)
