"""The executor that runs the stages in order, without ROS."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, Generic

from calibration.rig import Rig
from mlsf_core.health import SensorHealth
from mlsf_core.topology import EGO, SENSOR_HEALTH, Topology
from mlsf_core.types import Alert, CameraHealth, Detections, Frame, Level, Objects
from mlsf_pipeline._frame import Passage
from mlsf_pipeline._graph import Graph
from mlsf_pipeline._own_input import FrameCheck
from mlsf_pipeline.config import Config, read_config
from mlsf_pipeline.stage import A, Context
from mlsf_pipeline.stopwatch import Stopwatch

if TYPE_CHECKING:
    from eba_node.brake_assist import BrakeAssist
    from fault_monitor.monitor import FaultMonitor
    from fault_monitor.sensor_monitor import SensorMonitor
    from mlsf_perception.detection._own import Detect
    from mlsf_perception.detection.detector import Detector
    from mlsf_perception.fusion.central import CentralFusion
    from mlsf_perception.fusion.decentral import TrackFusion
    from mlsf_perception.lidar.clusterer import Clusterer
    from mlsf_perception.tracking.image_tracker import ImageTracker
    from mlsf_perception.tracking.tracker import Tracker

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
    problems: tuple[str, ...] = ()
    """One line for each input that it had to do without, such as an image of a wrong size."""


class _Algorithm(Generic[A]):
    """A stage's algorithm as an attribute, where the topology has that stage."""

    def __init__(self, stage: str) -> None:
        self._stage = stage

    def __get__(self, pipeline: Pipeline | None, _: object = None) -> A:
        algorithms: dict[str, Any]
        algorithms = pipeline._graph.context.algorithms if pipeline else {self._stage: self}
        if self._stage not in algorithms:
            raise AttributeError(f"this topology has no {self._stage}")
        algorithm: A = algorithms[self._stage]
        return algorithm

    def __set__(self, pipeline: Pipeline, algorithm: A) -> None:
        pipeline._graph.context.algorithms[self._stage] = algorithm


class Pipeline:
    sensor_monitor: _Algorithm[SensorMonitor] = _Algorithm("sensor_monitor")
    detector: _Algorithm[Detector] = _Algorithm("detector")
    fault_monitor: _Algorithm[FaultMonitor] = _Algorithm("fault_monitor")
    clusterer: _Algorithm[Clusterer] = _Algorithm("clusterer")
    fusion: _Algorithm[CentralFusion] = _Algorithm("fusion")
    image_tracker: _Algorithm[ImageTracker] = _Algorithm("image_tracker")
    track_fusion: _Algorithm[TrackFusion] = _Algorithm("track_fusion")
    tracker: _Algorithm[Tracker] = _Algorithm("tracker")
    brake_assist: _Algorithm[BrakeAssist] = _Algorithm("eba")

    def __init__(
        self,
        rig: Rig,
        config: Config | str | None = None,
        topology: Topology | str | None = None,
        meter: Stopwatch | None = None,
        algorithms: Mapping[str, object] | None = None,
        detect: Detect | None = None,
    ) -> None:
        """`config` may name a file or a shipped config. `algorithms` replace the stages' own.

        The topology is OCSF by default, or `lidar` for a rig without a camera. `detect` finds the
        road users in an image, in place of the network.
        """
        settings = config if isinstance(config, Config) else read_config(config)
        nodes = Topology(topology or (Topology.OCSF if rig.cameras else Topology.LIDAR)).nodes()
        self._timed, self._problems = meter or Stopwatch(), list[str]()
        context = Context(rig, self._note, self._timed, algorithms=dict(algorithms or {}))
        if detect:
            from mlsf_perception.detection._own import OwnDetector
            from mlsf_perception.detection.model import read_spec

            spec = read_spec(settings.detector.model_path, settings.detector.labels)
            context.algorithms["detector"] = OwnDetector(rig, spec, detect)
        self._checked = FrameCheck()
        self._graph = Graph(nodes, lambda _: settings, context)
        self._sensors = self._graph.outside(lambda wiring: wiring.leads)

    def step(self, frame: Frame) -> Result:
        """Raises `InputError` for an array or a stamp that is not what a `Frame` says."""
        passage = self._delivered(self._checked(frame))
        with self._timed("total"):
            for stage in self._graph.stages.values():
                self._graph.run(stage, passage)
        found, problems, self._problems = passage.values, tuple(self._problems), []
        return Result(
            found["tracks"] or Objects(passage.stamp),
            found["alert"] or Alert(passage.stamp, Level.UNAVAILABLE, problems[-1]),
            found.get("camera_health") or (),
            self._timed.take(),
            found.get("detections"),
            found[SENSOR_HEALTH],
            problems,
        )

    def track(
        self,
        frame: Frame,
        boxes: Detections | None,
        clusters: Objects | None,
        sensors: SensorHealth | None = None,
    ) -> Objects:
        """Runs only the stages from boxes to tracks. Without `sensors`, the frame is believed."""
        sensors = sensors or SensorHealth.unchecked(frame.stamp, frame.ego)
        given = {"detections": boxes, "clusters": clusters, SENSOR_HEALTH: sensors}
        passage = Passage(frame.stamp, dict(given))
        for stage in self._graph.stages.values():
            if {*given, "alert"}.isdisjoint(stage.wiring.writes):
                self._graph.run(stage, passage)
        return passage.get("tracks") or Objects(frame.stamp)

    def _delivered(self, frame: Frame) -> Passage:
        """The frame as the live graph would get it."""
        sensed: dict[str, Any] = {f"{name}/image": i.pixels for name, i in frame.images.items()}
        clouds = {f"{name}/points": cloud for name, cloud in frame.scans.items()}
        sensed |= {"points": frame.scan, **{topic: cloud.points for topic, cloud in clouds.items()}}
        values = {topic: sensed[topic] for topic in self._sensors if sensed.get(topic) is not None}
        stamp = frame.stamp
        if "points" not in self._sensors:  # no scan leads
            stamp = next((image.stamp for image in frame.images.values()), stamp)
        values = values or dict.fromkeys(self._sensors)  # a frame of nothing is judged too
        stamps, age = {t: cloud.stamp for t, cloud in clouds.items()}, (frame.age or 0) + COMPUTING
        return Passage(stamp, values | {EGO: frame.ego}, age=lambda: age, stamps=stamps)

    def _note(self, stage: str, problem: str) -> None:
        self._problems.append(problem)
