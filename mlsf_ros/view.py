"""The outputs for people: markers, the annotated image, the video and the frames for RViz."""

from collections.abc import Callable, Iterable, Sequence
from functools import partial
from importlib.util import find_spec
from threading import Condition
from typing import TYPE_CHECKING

from geometry_msgs.msg import Quaternion, TransformStamped, Vector3
from rclpy.node import Node
from rclpy.qos import DurabilityPolicy, QoSProfile

from calibration.rig import Rig
from calibration.transforms import Transform, camera_transforms, vehicle_transform
from mlsf_core.errors import InputError
from mlsf_core.types import Alert, CameraHealth
from mlsf_pipeline.stage import FrameData
from mlsf_ros.graph_setup import GraphOptions
from mlsf_ros.messages.conversions import header, xyz
from mlsf_ros.node import StageNode
from mlsf_ros.process import Process
from mlsf_ros.status import Status

if TYPE_CHECKING:
    from mlsf_ros.painter import Painter


class View:
    """Draws on a thread of its own, which skips frames rather than hold up an alert.

    In lock step it skips none, so that a video is whole. The code that draws is loaded only once
    somebody looks.
    """

    def __init__(
        self, process: Process, node: StageNode, rig: Rig, options: GraphOptions, status: Status
    ) -> None:
        self._node, self._rig, self._options, self._status = node, rig, options, status
        self.on_free: Callable[[], None] = lambda: None
        """Is called whenever `is_free` turns true."""
        self._outputs = node.output("markers"), node.output("annotated")
        self._painter = self._load_painter() if options.video else None
        self._next_drawing: Callable[[], None] | None = None
        self._changed, self._is_closing = Condition(), False
        if not options.source and not options.rig:
            node.get_logger().warning("no rig was named, so KITTI's is assumed")
        (_publish_transforms if options.publish_tf else _publish_vehicle_frame)(node, rig)
        process.add_thread(self._draw_all, self._finish)
        process.cleanup.callback(self._close)

    def is_watched(self) -> bool:
        has_viewer = any(output.get_subscription_count() for output in self._outputs)
        return has_viewer or bool(self._options.video)

    def is_free(self) -> bool:
        return self._next_drawing is None

    def show(self, frame: FrameData, alert: Alert) -> None:
        if not self.is_watched():
            self._status.end(self._status.begin())
            return
        with self._changed:
            self._changed.wait_for(lambda: self.is_free() or not self._options.lock_step)
            self._next_drawing = partial(self._draw_frame, frame, alert)
            self._changed.notify_all()

    def show_alone(self, alert: Alert, health: Sequence[CameraHealth] = ()) -> None:
        """Shows an alert that has no frame, so that the last SAFE does not stay on the screen.

        It gives way to a frame that is waiting, since callers repeat it while the silence lasts.
        """
        with self._changed:
            if self.is_free() and self.is_watched():
                frame = FrameData(alert.stamp, {"camera_health": health})
                self._next_drawing = partial(self._draw, frame, alert, film=False)
                self._changed.notify_all()

    def _draw_all(self) -> None:
        while drawing := self._wait_for_drawing():
            self.on_free()
            drawing()
            del drawing  # An idle thread must not hold a frame's images.

    def _wait_for_drawing(self) -> Callable[[], None] | None:
        with self._changed:
            self._changed.wait_for(lambda: self._next_drawing or self._is_closing)
            drawing, self._next_drawing = self._next_drawing, None
            self._changed.notify_all()
        return drawing

    def _draw_frame(self, frame: FrameData, alert: Alert) -> None:
        with self._status.frame():
            self._draw(frame, alert, film=True)

    def _draw(self, frame: FrameData, alert: Alert, film: bool) -> None:
        try:
            self._painter = self._painter or self._load_painter()
            self._painter.paint(frame, alert, film)
        except Exception as error:  # A failure in drawing must never stop the alert.
            self._node.report_error(f"drawing: {error}", self._status)

    def _load_painter(self) -> "Painter":
        from mlsf_ros.painter import Painter

        return Painter(self._rig, *self._outputs, self._options.video)

    def _finish(self) -> None:
        with self._changed:
            self._is_closing = True
            self._changed.notify_all()

    def _close(self) -> None:
        if self._painter:
            self._painter.close()


def _publish_transforms(node: Node, rig: Rig) -> None:
    """Publishes the vehicle's frame and each camera's, as children of the LiDAR's."""
    if not find_spec("tf2_msgs"):
        raise InputError("publish_tf: tf2_msgs is not installed")
    _publish(node, rig, [*camera_transforms(rig), vehicle_transform(rig, node.get_namespace())])


def _publish_vehicle_frame(node: Node, rig: Rig) -> None:
    """Publishes RViz's fixed frame. A computer that lacks tf2_msgs has no RViz either."""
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
