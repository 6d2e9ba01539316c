"""The rig on /tf_static."""

from geometry_msgs.msg import Quaternion, TransformStamped, Vector3
from rclpy.node import Node
from rclpy.qos import DurabilityPolicy, QoSProfile

from calibration.rig import Rig
from mlsf_core._rotations import as_quaternion
from mlsf_core.errors import InputError
from mlsf_core.ros.conversions import header, xyz


def publish_transforms(node: Node, rig: Rig) -> None:
    """Each camera's optical frame, named as the camera, under the LiDAR's."""
    try:
        from tf2_msgs.msg import TFMessage
    except ImportError as error:
        raise InputError("publish_tf: tf2_msgs is not installed") from error
    transforms, to_lidar = [], rig.mount.rotation.T
    for camera in (each.as_delivered for each in rig.cameras):
        x, y, z, w = as_quaternion(to_lidar @ camera.from_lidar[:3, :3].T).tolist()
        pose = TransformStamped(header=header(0, rig.lidar.frame), child_frame_id=camera.name)
        pose.transform.translation = xyz(Vector3, to_lidar @ camera.position + rig.mount.origin)
        pose.transform.rotation = Quaternion(x=x, y=y, z=z, w=w)
        transforms.append(pose)
    latched = QoSProfile(depth=1, durability=DurabilityPolicy.TRANSIENT_LOCAL)
    node.create_publisher(TFMessage, "/tf_static", latched).publish(
        TFMessage(transforms=transforms)
    )
