"""The outputs for people. The code that draws is loaded only once somebody looks."""

from collections.abc import Callable, Sequence
from typing import Any

from calibration.rig import Rig
from mlsf_core.ros.node import StageNode
from mlsf_core.ros.status import Status
from mlsf_core.types import Alert, CameraHealth, Stamp
from mlsf_pipeline._tools import tool
from mlsf_pipeline.graph_options import GraphOptions
from mlsf_pipeline.ros.transforms import publish_transforms, publish_vehicle_frame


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
            self._node.complain(f"drawing: {error}", self._status)

    def show_alone(self, alert: Alert, health: Sequence[CameraHealth] = ()) -> None:
        """An alert without a frame, so that the last SAFE does not stay on the screen."""
        if self.is_watched():
            self.show(alert.stamp, alert, {"camera_health": health}.get, film=False)

    def close(self) -> None:
        if self._painter:
            self._painter.close()

    def _load(self) -> Any:
        return tool("painter")(self._rig, *self._outputs, self._video)
