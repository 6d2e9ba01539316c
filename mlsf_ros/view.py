"""The outputs for people. The code that draws is loaded only once somebody looks."""

from collections.abc import Callable, Iterable, Sequence
from importlib.util import find_spec
from typing import Any

from geometry_msgs.msg import Quaternion, TransformStamped, Vector3
from rclpy.node import Node
from rclpy.qos import DurabilityPolicy, QoSProfile

from calibration.rig import Rig
from calibration.transforms import Transform, camera_transforms, vehicle_transform
from mlsf_core.errors import InputError
from mlsf_core.types import Alert, CameraHealth, Stamp
from mlsf_ros.graph_options import GraphOptions
from mlsf_ros.messages.conversions import header, xyz
from mlsf_ros.node import StageNode
from mlsf_ros.status import Status


def publish_transforms(node: Node, rig: Rig) -> None:
    """The vehicle's frame and each camera's, under the LiDAR's."""
    if not find_spec("tf2_msgs"):
        raise InputError("publish_tf: tf2_msgs is not installed")
    _publish(node, rig, [*camera_transforms(rig), vehicle_transform(rig, node.get_namespace())])


def publish_vehicle_frame(node: Node, rig: Rig) -> None:
    """RViz's fixed frame. Where tf2_msgs is missing, so is RViz."""
    if find_spec("tf2_msgs"):
        _publish(node, rig, [vehicle_transform(rig, node.get_namespace())])


def _publish(node: Node, rig: Rig, transforms: Iterable[Transform]) -> None:
    from tf2_msgs.msg import TFMessage

    message = TFMessage()
    for child, translation, quaternion in transforms:
        x, y, z, w = quaternion.tolist()
        pose = TransformStamped(header=header(0, rig.lidar.frame), child_frame_id=child)
        pose.transform.translation = xyz(Vector3, translation)
        pose.transform.rotation = Quaternion(x=x, y=y, z=z, w=w)
        message.transforms.append(pose)
    latched = QoSProfile(depth=1, durability=DurabilityPolicy.TRANSIENT_LOCAL)
    node.create_publisher(TFMessage, "/tf_static", latched).publish(message)


class View:
    def __init__(
        self, node: StageNode, rig: Rig, options: GraphOptions, status: Status | None = None
    ) -> None:
        self._node, self._rig, self._video, self._status = node, rig, options.video, status
        self._outputs = node.output("markers"), node.output("annotated")
        self._painter: Any = self._load() if options.video else None
        if not options.source and not options.rig:
            node.get_logger().warning("no rig was named, so KITTI's is assumed")
        (publish_transforms if options.publish_tf else publish_vehicle_frame)(node, rig)

    def is_watched(self) -> bool:
        return bool(self._video) or any(each.get_subscription_count() for each in self._outputs)

    def show(
        self, stamp: Stamp, alert: Alert, get: Callable[[str], Any], film: bool = True
    ) -> None:
        """`get` gives a topic's value, or None."""
        try:
            self._painter = self._painter or self._load()
            self._painter.paint(stamp, alert, get, film)
        except Exception as error:  # no picture is worth the alert
            self._node.report_error(f"drawing: {error}", self._status)

    def show_alone(self, alert: Alert, health: Sequence[CameraHealth] = ()) -> None:
        """An alert without a frame, so that the last SAFE does not stay on the screen."""
        if self.is_watched():
            self.show(alert.stamp, alert, {"camera_health": health}.get, film=False)

    def close(self) -> None:
        if self._painter:
            self._painter.close()

    def _load(self) -> Any:
        from mlsf_ros.painter import Painter

        return Painter(self._rig, *self._outputs, self._video)
