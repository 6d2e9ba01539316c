"""The stages of the live graph in one object, without ROS."""

from dataclasses import dataclass, replace

from calibration.rig import Rig
from eba_node.brake_assist import BrakeAssist
from fault_monitor.monitor import FaultMonitor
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
        if "clusterer" not in self._nodes and frame.images:  # as live, where no scan leads
            frame = replace(frame, stamp=next(iter(frame.images.values())).stamp)
        with self._timed("total"):
            frame = self._rig.prepare(frame)
            boxes, health = self._look(frame) if "detector" in self._nodes else (None, ())
            clusters = self._cluster(frame) if "clusterer" in self._nodes else None
            tracks = self.track(frame, boxes, clusters)
            with self._timed("eba"):
                alert = self.brake_assist.judge(tracks)
        self._previous = Result(tracks, alert, health, self._timed.take(), boxes)
        return self._previous

    def track(self, frame: Frame, boxes: Detections | None, clusters: Objects | None) -> Objects:
        if "track_fusion" in self._nodes:
            return self._track_then_fuse(frame, boxes, clusters)
        return self._fuse_then_track(frame, boxes, clusters)

    def _look(self, frame: Frame) -> tuple[Detections, tuple[CameraHealth, ...]]:
        depth_map, previous = None, self._previous
        if self._has_spare_cameras:
            self.detector.lead.follow(frame.stamp, previous.cameras if previous else None)
        if frame.scan is not None and "depth_map" in self._nodes:
            with self._timed("depth_map"):
                depth_map = self.detector.depth_mapper(frame.scan)
        with self._timed("detector"):
            images = {name: image.pixels for name, image in frame.images.items()}
            detections = self.detector(frame.stamp, images, depth_map)
        with self._timed("fault_monitor"):
            tracks = previous.tracks if previous else None
            return self.fault_monitor.update(frame.stamp, detections, tracks)

    def _cluster(self, frame: Frame) -> Objects | None:
        with self._timed("clusterer"):
            return None if frame.scan is None else self.clusterer(frame.stamp, frame.scan)

    def _fuse_then_track(
        self, frame: Frame, boxes: Detections | None, objects: Objects | None
    ) -> Objects:
        if "fusion" in self._nodes:
            with self._timed("fusion"):
                objects = self.fusion(frame.stamp, boxes, objects)
        with self._timed("tracker"):
            return self.tracker.update(objects or Objects(frame.stamp), frame.ego)

    def _track_then_fuse(
        self, frame: Frame, boxes: Detections | None, clusters: Objects | None
    ) -> Objects:
        with self._timed("image_tracker"):
            image_tracks = boxes and self.image_tracker.update(boxes)
        with self._timed("tracker"):
            lidar_tracks = clusters and self.tracker.update(clusters, frame.ego)
        with self._timed("track_fusion"):
            return self.track_fusion.update(frame.stamp, image_tracks, lidar_tracks, frame.ego)
