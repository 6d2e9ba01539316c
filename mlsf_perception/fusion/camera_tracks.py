"""Gives image tracks a place and a velocity in 3D, so that they can stand in for the LiDAR's."""

from collections.abc import Sequence

from calibration.camera import Camera
from calibration.rig import Rig
from mlsf_core.types import Detection, EgoMotion, Object3D, Objects, Sensor, Stamp
from mlsf_perception.fusion.ranging import Range, measured_range, monocular_range, place
from mlsf_perception.tracking.settings import TrackerSettings
from mlsf_perception.tracking.tracker import Tracker

# How much of a new measurement of a track's range bias is taken over in one frame.
_BIAS_GAIN = 0.3


class CameraTracks:
    """Follows every image track, matched or not, so that a velocity is ready when it is needed.

    A camera misjudges the range of one object by a steady factor, mostly that of its height to its
    class's. The factor is learnt while the LiDAR measures it: losing the LiDAR then causes no jump,
    which would read as speed.
    """

    def __init__(self, rig: Rig, settings: TrackerSettings) -> None:
        self._camera, self._lidar_height = rig.main_camera, rig.lidar.height
        self._tracker = Tracker(settings)
        self._bias: dict[int, float] = {}

    def update(
        self,
        stamp: Stamp,
        tracks: Sequence[Detection],
        depths: Sequence[float | None],
        ego: EgoMotion,
        cameras: Sequence[Camera] | None = None,
    ) -> list[Object3D | None]:
        """One for each track, or None while it is too new. `depths` are the LiDAR's, if any.

        `cameras` are those of the tracks, by default the main one.
        """
        cameras = cameras or [self._camera] * len(tracks)
        self._bias = {track.id: self._bias[track.id] for track in tracks if track.id in self._bias}
        placed = tuple(
            place(track, self._range(track, depth, camera), camera)
            for track, depth, camera in zip(tracks, depths, cameras, strict=True)
        )
        followed = self._tracker.update(Objects(stamp, placed, frozenset({Sensor.CAMERA})), ego)
        by_box = {item.box: item for item in followed.items}
        return [
            by_box[new.box].replace(label=new.label, size=new.size, yaw=new.yaw)
            if new.box in by_box
            else None
            for new in placed
        ]

    def _range(self, track: Detection, depth: float | None, camera: Camera) -> Range:
        seen = monocular_range(track, camera, self._lidar_height)
        measured = measured_range(depth, seen)
        if measured is None:
            return Range(seen.depth * self._bias.get(track.id, 1.0), seen.spread)
        bias = measured.depth / seen.depth
        self._bias[track.id] = bias + (1 - _BIAS_GAIN) * (self._bias.get(track.id, bias) - bias)
        return measured
