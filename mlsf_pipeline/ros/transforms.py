"""The rig on /tf_static."""

from collections.abc import Iterable
from importlib.util import find_spec

from geometry_msgs.msg import Quaternion, TransformStamped, Vector3
from rclpy.node import Node
from rclpy.qos import DurabilityPolicy, QoSProfile

from calibration._transforms import Transform, camera_transforms, vehicle_transform
from calibration.rig import Rig
from mlsf_core.errors import InputError
from mlsf_core.ros.conversions import header, xyz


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
