"""The nodes that publish 3D objects."""

from collections.abc import Callable

from calibration.rig import Rig
from mlsf_core.ros.frames import Inputs
from mlsf_core.ros.shortcut import write_objects
from mlsf_core.ros.stage import Stage
from mlsf_core.ros.topics import EGO
from mlsf_core.types import EgoMotion, Objects, Stamp
from mlsf_perception.fusion.central import CentralFusion, FusionSettings
from mlsf_perception.fusion.decentral import TrackFusion
from mlsf_perception.lidar.clusterer import Clusterer, ClustererSettings
from mlsf_perception.tracking.tracker import Tracker, TrackerSettings


def clusterer(stage: Stage, rig: Rig, clusterer: ClustererSettings) -> None:
    cluster = Clusterer(rig, clusterer)

    def step(stamp: Stamp, inputs: Inputs) -> Objects:
        if "points" not in inputs:
            return Objects(stamp)
        return cluster(stamp, rig.level(inputs["points"], inputs.get(EGO, EgoMotion())))

    _publish_each_frame(stage, rig, step, ego=rig.lidar.sweep is not None)


def fusion(stage: Stage, rig: Rig, fusion: FusionSettings) -> None:
    fuse = CentralFusion(rig, fusion)

    def step(stamp: Stamp, inputs: Inputs) -> Objects:
        return fuse(stamp, inputs.get("detections"), _if_sensed(inputs.get("clusters")))

    _publish_each_frame(stage, rig, step)


def tracker(stage: Stage, rig: Rig, tracker: TrackerSettings) -> None:
    tracks, source = Tracker(tracker), stage.wiring.reads[0]

    def step(stamp: Stamp, inputs: Inputs) -> Objects:
        return tracks.update(inputs.get(source, Objects(stamp)), inputs.get(EGO, EgoMotion()))

    _publish_each_frame(stage, rig, step)


def track_fusion(stage: Stage, rig: Rig, fusion: FusionSettings, tracker: TrackerSettings) -> None:
    fuser = TrackFusion(rig, fusion, tracker)

    def step(stamp: Stamp, inputs: Inputs) -> Objects:
        lidar_tracks, ego = _if_sensed(inputs.get("lidar_tracks")), inputs.get(EGO, EgoMotion())
        return fuser.update(stamp, inputs.get("image_tracks"), lidar_tracks, ego)

    _publish_each_frame(stage, rig, step)


def _if_sensed(objects: Objects | None) -> Objects | None:
    return objects if objects and objects.sensors else None


def _publish_each_frame(
    stage: Stage, rig: Rig, step: Callable[[Stamp, Inputs], Objects], ego: bool = False
) -> None:
    output = stage.node.output(stage.wiring.writes[0])

    def on_frame(stamp: Stamp, inputs: Inputs) -> None:
        output.publish(write_objects(rig.mount.objects_out(step(stamp, inputs)), rig.lidar.frame))

    stage.on_frame(on_frame, ego=ego)
