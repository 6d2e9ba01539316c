"""The stages of the live graph in one object, without ROS."""

from dataclasses import dataclass, replace

from calibration.rig import Rig
from eba_node.brake_assist import BrakeAssist
from fault_monitor.monitor import FaultMonitor
from fault_monitor.sensor_monitor import SensorMonitor
from mlsf_core.health import SensorHealth
from mlsf_core.topology import Topology
from mlsf_core.types import Alert, CameraHealth, Detections, Frame, Objects
from mlsf_perception.detection.detector import Detector
from mlsf_perception.fusion.central import CentralFusion
from mlsf_perception.fusion.decentral import TrackFusion
from mlsf_perception.lidar.clusterer import Clusterer
from mlsf_perception.tracking.image_tracker import ImageTracker
from mlsf_perception.tracking.tracker import Tracker
from mlsf_tools.config import Config
from mlsf_tools.stopwatch import Stopwatch

# From a frame's receipt to its alert. A replay does not time it, so that its results repeat, s.
COMPUTING = 0.04


@dataclass(frozen=True)
class Result:
    """In the vehicle's axes."""

    tracks: Objects
    alert: Alert
    cameras: tuple[CameraHealth, ...]
    milliseconds: dict[str, float]
    """Of each stage, of `invoke` (the bare interpreter calls) and of the `total`."""
    boxes: Detections | None = None
    """All cameras' boxes, merged in the main one's view."""
    sensors: SensorHealth | None = None
    """The health of the LiDAR and of the ego motion."""


class Pipeline:
    def __init__(
        self,
        rig: Rig,
        config: Config,
        topology: Topology = Topology.OCSF,
        meter: Stopwatch | None = None,
    ) -> None:
        self._rig = rig
        self._nodes = nodes = topology.nodes()
        self._timed = meter or Stopwatch()
        self._has_spare_cameras = len(rig.cameras) > 1
        self._previous: Result | None = None
        self.sensor_monitor = SensorMonitor(
            rig, config.sensor_monitor, config.clusterer.max_range, "clusterer" in nodes
        )
        if "detector" in nodes:
            self.detector = Detector(rig, config.detector, lambda: self._timed("invoke"))
            self.fault_monitor = FaultMonitor(rig, config.fault_monitor)
        if "clusterer" in nodes:
            self.clusterer = Clusterer(rig, config.clusterer)
        if "fusion" in nodes:
            self.fusion = CentralFusion(rig, config.fusion)
        if "track_fusion" in nodes:
            self.image_tracker = ImageTracker(config.image_tracker)
            self.track_fusion = TrackFusion(rig, config.fusion, config.tracker)
        self.tracker = Tracker(config.tracker)
        self.brake_assist = BrakeAssist(rig.vehicle, rig.lidar, config.eba)

    def step(self, frame: Frame) -> Result:
        if "clusterer" not in self._nodes:  # as live, where no scan leads
            stamps = (image.stamp for image in frame.images.values())
            frame = replace(frame, stamp=next(stamps, frame.stamp), scan=None)
        is_delivered = frame.scan is not None
        with self._timed("total"):
            frame, sensors = self._check(frame)
            boxes, cameras = self._look(frame, sensors) if "detector" in self._nodes else (None, ())
            clusters = self._cluster(frame) if is_delivered else None
            tracks = self.track(frame, boxes, clusters, sensors)
            with self._timed("eba"):
                alert = self.brake_assist.judge(tracks, sensors, (frame.age or 0.0) + COMPUTING)
        self._previous = Result(tracks, alert, cameras, self._timed.take(), boxes, sensors)
        return self._previous

    def track(
        self,
        frame: Frame,
        boxes: Detections | None,
        clusters: Objects | None,
        sensors: SensorHealth | None = None,
    ) -> Objects:
        """Without `sensors`, the frame is believed."""
        sensors = sensors or SensorHealth.unchecked(frame.stamp, frame.ego)
        clusters = clusters and replace(clusters, stamp=sensors.time)
        follow = self._track_then_fuse if "track_fusion" in self._nodes else self._fuse_then_track
        return replace(follow(boxes, clusters, sensors), stamp=frame.stamp)

    def _check(self, frame: Frame) -> tuple[Frame, SensorHealth]:
        """The frame as the stages take it: levelled, rectified, and without what has failed."""
        rig, delivered = self._rig, frame.scan
        frame = rig.prepare(replace(frame, scan=None))
        scan = None if delivered is None else rig.mount.scan_in(delivered)
        with self._timed("sensor_monitor"):
            sensors = self.sensor_monitor.update(frame.stamp, scan, frame.ego)
        frame = replace(frame, ego=sensors.ego.motion)
        if scan is not None and delivered is not None and sensors.scan_is_usable:
            frame = replace(frame, scan=rig.deskew(scan, delivered, frame.ego))
        return frame, sensors

    def _look(
        self, frame: Frame, sensors: SensorHealth
    ) -> tuple[Detections, tuple[CameraHealth, ...]]:
        depth_map, previous = None, self._previous
        if self._has_spare_cameras:
            self.detector.lead.follow(frame.stamp, previous.cameras if previous else None)
        if frame.scan is not None and sensors.scan_is_complete and "depth_map" in self._nodes:
            with self._timed("depth_map"):
                depth_map = self.detector.depth_mapper(frame.scan)
        with self._timed("detector"):
            images = {name: image.pixels for name, image in frame.images.items()}
            detections = self.detector(frame.stamp, images, depth_map)
        with self._timed("fault_monitor"):
            tracks = previous.tracks if previous else None
            return self.fault_monitor.update(frame.stamp, detections, tracks)

    def _cluster(self, frame: Frame) -> Objects:
        with self._timed("clusterer"):
            if frame.scan is None:  # it has failed
                return Objects(frame.stamp)
            return self.clusterer(frame.stamp, frame.scan)

    def _fuse_then_track(
        self, boxes: Detections | None, objects: Objects | None, sensors: SensorHealth
    ) -> Objects:
        if "fusion" in self._nodes:
            with self._timed("fusion"):
                objects = self.fusion(sensors.time, boxes, objects, sensors.scan_is_complete)
        with self._timed("tracker"):
            return self.tracker.update(objects or Objects(sensors.time), sensors.ego.motion)

    def _track_then_fuse(
        self, boxes: Detections | None, clusters: Objects | None, sensors: SensorHealth
    ) -> Objects:
        time, ego = sensors.time, sensors.ego.motion
        with self._timed("image_tracker"):
            image_tracks = boxes and self.image_tracker.update(boxes)
        with self._timed("tracker"):
            followed = clusters and self.tracker.update(clusters, ego)
            lidar_tracks = followed if followed and followed.sensors else None
        with self._timed("track_fusion"):
            return self.track_fusion.update(
                time, image_tracks, lidar_tracks, ego, sensors.scan_is_complete
            )
