"""The nodes that publish 3D objects."""

from collections.abc import Callable
from dataclasses import replace

from calibration.rig import Rig
from mlsf_core.health import SensorHealth
from mlsf_core.ros.frames import Inputs
from mlsf_core.ros.shortcut import write_objects
from mlsf_core.ros.stage import Stage
from mlsf_core.types import Objects
from mlsf_perception.fusion.central import CentralFusion, FusionSettings
from mlsf_perception.fusion.decentral import TrackFusion
from mlsf_perception.lidar.clusterer import Clusterer, ClustererSettings
from mlsf_perception.tracking.tracker import Tracker, TrackerSettings


def clusterer(stage: Stage, rig: Rig, clusterer: ClustererSettings) -> None:
    cluster = Clusterer(rig, clusterer)

    def step(health: SensorHealth, inputs: Inputs) -> Objects:
        if "points" not in inputs or not health.scan_is_usable:
            return Objects(health.stamp)
        return cluster(health.stamp, rig.level(inputs["points"], health.ego.motion))

    _publish_each_frame(stage, rig, step, ego=rig.lidar.sweep is not None)


def fusion(stage: Stage, rig: Rig, fusion: FusionSettings) -> None:
    fuse = CentralFusion(rig, fusion)

    def step(health: SensorHealth, inputs: Inputs) -> Objects:
        clusters = _if_sensed(inputs.get("clusters"))
        return fuse(health.stamp, inputs.get("detections"), clusters, health.scan_is_complete)

    _publish_each_frame(stage, rig, step)


def tracker(stage: Stage, rig: Rig, tracker: TrackerSettings) -> None:
    tracks, source = Tracker(tracker), stage.wiring.reads[0]

    def step(health: SensorHealth, inputs: Inputs) -> Objects:
        objects = replace(inputs.get(source, Objects(0)), stamp=health.time)
        return tracks.update(objects, health.ego.motion)

    _publish_each_frame(stage, rig, step)


def track_fusion(stage: Stage, rig: Rig, fusion: FusionSettings, tracker: TrackerSettings) -> None:
    fuser = TrackFusion(rig, fusion, tracker)

    def step(health: SensorHealth, inputs: Inputs) -> Objects:
        tracks = inputs.get("image_tracks"), _if_sensed(inputs.get("lidar_tracks"))
        return fuser.update(health.time, *tracks, health.ego.motion, health.scan_is_complete)

    _publish_each_frame(stage, rig, step)


def _if_sensed(objects: Objects | None) -> Objects | None:
    return objects if objects and objects.sensors else None


def _publish_each_frame(
    stage: Stage, rig: Rig, step: Callable[[SensorHealth, Inputs], Objects], ego: bool = False
) -> None:
    output = stage.node.output(stage.wiring.writes[0])

    def on_frame(health: SensorHealth, inputs: Inputs) -> None:
        objects = replace(step(health, inputs), stamp=health.stamp)
        output.publish(write_objects(rig.mount.objects_out(objects), rig.lidar.frame))

    stage.on_checked_frame(on_frame, ego=ego)
