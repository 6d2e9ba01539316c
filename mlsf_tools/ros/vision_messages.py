"""Detections and tracks once more in the types of vision_msgs, where that is installed."""

from collections.abc import Callable
from math import cos, sin
from typing import Any

from geometry_msgs.msg import Point, Quaternion, Vector3

from calibration.rig import Rig
from mlsf_core.ros.conversions import header, xyz
from mlsf_core.ros.node import StageNode
from mlsf_core.ros.topics import describe
from mlsf_core.types import NO_ID, Detection, Detections, Object3D, Objects

try:
    from vision_msgs import msg as vision
except ImportError:
    vision = None


def offer_vision_messages(node: StageNode, rig: Rig) -> None:
    if vision is not None:
        _relay(node, "detections", vision.Detection2DArray, _boxes)
        _relay(node, "tracks", vision.Detection3DArray, lambda t: _tracks(t, rig.lidar.frame))


def _relay(node: StageNode, topic: str, kind: Any, convert: Callable[[Any], Any]) -> None:
    output = node.create_publisher(kind, f"vision/{topic}", 10)

    def publish(message: Any) -> None:
        if output.get_subscription_count():
            output.publish(convert(describe(topic).decode(message)))

    node.listen(topic, publish)


def _boxes(detections: Detections) -> Any:
    array = vision.Detection2DArray(header=header(detections.stamp, detections.camera))
    for item in detections.items:
        left, top, right, bottom = item.box
        box = vision.BoundingBox2D(size_x=right - left, size_y=bottom - top)
        box.center.position.x, box.center.position.y = (left + right) / 2, (top + bottom) / 2
        array.detections.append(vision.Detection2D(header=array.header, bbox=box, **_named(item)))
    return array


def _tracks(tracks: Objects, frame_id: str) -> Any:
    array = vision.Detection3DArray(header=header(tracks.stamp, frame_id))
    for item in tracks.items:
        box = vision.BoundingBox3D(size=xyz(Vector3, item.size))
        box.center.position = xyz(Point, item.position)
        box.center.orientation = Quaternion(z=sin(item.yaw / 2), w=cos(item.yaw / 2))
        track = vision.Detection3D(header=array.header, bbox=box, **_named(item))
        track.results[0].pose.pose = box.center
        array.detections.append(track)
    return array


def _named(item: Detection | Object3D) -> dict[str, Any]:
    guess = vision.ObjectHypothesis(class_id=item.label, score=item.score)
    results = [vision.ObjectHypothesisWithPose(hypothesis=guess)]
    return {"results": results, "id": "" if item.id == NO_ID else str(item.id)}
