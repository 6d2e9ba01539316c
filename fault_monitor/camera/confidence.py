"""The global confidence K: how well each camera has agreed with the tracks."""

from collections.abc import Sequence
from math import exp, hypot, log

import numpy as np

from calibration.rig import Rig
from calibration.sectors import is_surround
from fault_monitor.camera.settings import MonitorSettings
from fault_monitor.camera.sightings import Sightings, Witness
from mlsf_core.geometry import box_area
from mlsf_core.types import Array

# Each frame, log K moves this share of the way to _GAIN times the camera's lead in IoU.
_RATE, _GAIN = 0.15, 3.0
_LOG_LIMIT = log(4.0)
# Equation (9) is infinite at a mean IoU of 0 and 1.
_IOU_MARGIN = 1e-3
# Even a small network finds a road user this tall, as a share of the focal length: a car at 20 m.
_EASY = 0.075
_FOUND = 0.5
LIDAR_SURE = 30.0
"""The LiDAR has an object for every road user this near that the camera is sure of, m."""
_SURE_SCORE = 0.6
# A camera is doubted once it has missed, or invented, this share of them over about a second.
_DOUBTED, _MEMORY = 0.8, 0.15


class Confidence:
    def __init__(self, rig: Rig, settings: MonitorSettings) -> None:
        self._names, self._settings = rig.camera_names, settings
        # Otherwise a camera may face a way in which no LiDAR looks, or none that works.
        self._lidar_covers_all = not (is_surround(rig) or rig.more_lidars)
        self._log = np.zeros(len(self._names))
        self._missed, self._invented = np.zeros_like(self._log), np.zeros_like(self._log)

    def values(self) -> dict[str, float]:
        """Only their ratios matter. The largest is 1, so that equation (9) cannot overflow."""
        best = max(logs := self._log.tolist())
        return {n: exp(max(each - best, -100)) for n, each in zip(self._names, logs, strict=True)}

    def doubt(self, camera: str) -> str:
        """What speaks against a camera whose images look sound, such as one knocked askew."""
        index = self._names.index(camera)
        if self._missed[index] > _DOUBTED:
            return "misses what others see"
        return "disagrees with the LiDAR" if self._invented[index] > _DOUBTED else ""

    def update(self, cameras: Sequence[Sightings], witness: Witness) -> None:
        if len(cameras) < 2 or not witness.road_users:  # K is relative to the other cameras
            return
        rows, overlaps, boxes = self._tabulate(cameras, witness)
        in_view = box_area(boxes).reshape(overlaps.shape) > 0
        if self._settings.confidence == "paper":
            self._boost(rows, overlaps, in_view)
        elif self._settings.confidence == "bounded":
            self._follow(rows, overlaps, in_view & _whole(cameras, boxes))

    def review(self, cameras: Sequence[Sightings], witness: Witness) -> None:
        """Keeps the record of cameras whose images give no excuse for their mistakes."""
        if cameras and witness.road_users:
            self._note_inventions(cameras, witness)
        if len(cameras) > 1 and witness.road_users:  # it takes another to show a miss
            rows, overlaps, boxes = self._tabulate(cameras, witness)
            self._note_misses(rows, cameras, overlaps, boxes)

    def _tabulate(self, cameras: Sequence[Sightings], witness: Witness) -> tuple[Array, ...]:
        """The cameras' indices, and by camera and track the IoU and the track's image box."""
        return (
            np.array([self._names.index(each.camera.name) for each in cameras]),
            np.array([each.overlaps for each in cameras]),
            np.array([witness.views(each.camera).boxes for each in cameras]),
        )

    def _boost(self, rows: Array, overlaps: Array, in_view: Array) -> None:
        """Equation (9), to the letter."""
        judged = in_view.any(axis=1)
        if judged.any():
            iou = overlaps[judged].sum(axis=1) / in_view[judged].sum(axis=1)
            mean = np.clip(iou.mean(), _IOU_MARGIN, 1 - _IOU_MARGIN)
            self._log[rows[judged]] += np.log(mean / (1 - mean)) / 2 * (iou - iou.mean())

    def _follow(self, rows: Array, overlaps: Array, in_view: Array) -> None:
        """Compares cameras on the tracks that they share, so a harder view is no demerit."""
        shared = in_view & (in_view.sum(axis=0) > 1) & (overlaps * in_view).any(axis=0)
        usual = (overlaps * shared).sum(axis=0) / np.maximum(shared.sum(axis=0), 1)
        lead = ((overlaps - usual) * shared).sum(axis=1) / np.maximum(shared.sum(axis=1), 1)
        target = np.clip(_GAIN * lead, -_LOG_LIMIT, _LOG_LIMIT)
        self._log[rows] += _RATE * (target - self._log[rows]) * shared.any(axis=1)

    def _note_misses(
        self, rows: Array, cameras: Sequence[Sightings], overlaps: Array, boxes: Array
    ) -> None:
        focal = np.array([[each.camera.focal_length] for each in cameras])
        easy = _whole(cameras, boxes) & (boxes[..., 3] - boxes[..., 1] > _EASY * focal)
        found = overlaps > _FOUND
        # One car can be hidden from one camera by its place on the vehicle. Two are not.
        asked = easy & (found.sum(axis=0) - found > 0)
        missed = (asked & ~found).sum(axis=1) == asked.sum(axis=1)
        # One that finds road users where no other looks has only missed the rim of its view.
        alone = (box_area(boxes).reshape(found.shape) > 0).sum(axis=0) == 1
        missed &= ~(found & alone & easy).any(axis=1)
        telling = asked.sum(axis=1) >= np.where(missed, 2, 1)
        self._missed[rows] += _MEMORY * (missed - self._missed[rows]) * telling

    def _note_inventions(self, cameras: Sequence[Sightings], witness: Witness) -> None:
        if not witness.has_lidar:
            return
        sure = [
            item.score > _SURE_SCORE and hypot(*item.position[:2]) < LIDAR_SURE
            for item in witness.road_users
        ]
        for each in cameras:
            row = self._names.index(each.camera.name)
            solid = [
                witness.solid[track]
                for box, track in each.track_of.items()
                if sure[track] and (self._lidar_covers_all or each.seen.items[box].depth)
            ]
            if any(solid) or len(solid) > 1:
                self._invented[row] += _MEMORY * (float(not any(solid)) - self._invented[row])


def _whole(cameras: Sequence[Sightings], boxes: Array) -> Array:
    """Which tracks lie in each camera's view without running off its sides."""
    widths = np.array([[each.camera.width] for each in cameras])
    return np.asarray((boxes[..., 0] > 0) & (boxes[..., 2] < widths))
