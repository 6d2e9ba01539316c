"""Publishes detections and tracks also as vision_msgs, where that package is installed."""

from collections.abc import Callable
from functools import partial
from math import cos, sin
from typing import Any

from geometry_msgs.msg import Point, Quaternion, Vector3

from calibration.rig import Rig
from mlsf_core.types import NO_ID, Detection, Detections, Object3D, Objects
from mlsf_ros.messages.conversions import header, xyz
from mlsf_ros.node import StageNode

try:
    from vision_msgs import msg as vision
except ImportError:
    vision = None


class VisionOutputs:
    def __init__(self, node: StageNode, rig: Rig) -> None:
        self._relays: dict[str, tuple[Any, Callable[[Any], Any]]] = {}
        if vision is not None:
            boxes = node.create_publisher(vision.Detection2DArray, "vision/detections", 10)
            tracks = node.create_publisher(vision.Detection3DArray, "vision/tracks", 10)
            self._relays = {
                "detections": (boxes, _boxes),
                "tracks": (tracks, partial(_tracks, rig)),
            }

    @property
    def topics(self) -> list[str]:
        return list(self._relays)

    def publish(self, topic: str, read: Callable[[], Any]) -> None:
        """`read` gives the topic's value in the vehicle's axes, or None."""
        output, convert = self._relays[topic]
        if output.get_subscription_count() and (value := read()) is not None:
            output.publish(convert(value))


def relay_vision_messages(node: StageNode, rig: Rig) -> None:
    """Has the node listen to the results of separate nodes, and publish them again."""
    outputs = VisionOutputs(node, rig)

    def relay(topic: str, message: Any) -> None:
        outputs.publish(topic, partial(node.decode, topic, message))

    for topic in outputs.topics:
        node.listen(topic, partial(relay, topic))


def _boxes(detections: Detections) -> Any:
    array = vision.Detection2DArray(header=header(detections.stamp, detections.camera))
    for item in detections.items:
        left, top, right, bottom = item.box
        box = vision.BoundingBox2D(size_x=right - left, size_y=bottom - top)
        box.center.position.x, box.center.position.y = (left + right) / 2, (top + bottom) / 2
        array.detections.append(vision.Detection2D(header=array.header, bbox=box, **_named(item)))
    return array


def _tracks(rig: Rig, tracks: Objects) -> Any:
    array = vision.Detection3DArray(header=header(tracks.stamp, rig.lidar.frame))
    for item in rig.mount.objects_to_lidar(tracks).items:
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
