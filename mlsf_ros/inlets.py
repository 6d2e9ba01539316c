"""Subscribes to all that a graph reads and does not write itself."""

from collections.abc import Callable
from functools import partial
from time import monotonic
from typing import Any

from calibration.camera import Camera
from calibration.rig import Rig
from mlsf_core.pairing.synchroniser import Bundle, SyncSettings
from mlsf_core.topology import Wiring
from mlsf_pipeline.config import Config
from mlsf_pipeline.graph import Graph
from mlsf_pipeline.stage import Context, FrameData
from mlsf_ros.frames import FrameInputs
from mlsf_ros.messages.camera_boxes import BOX_TOPICS, with_boxes
from mlsf_ros.node import StageNode
from mlsf_ros.outlets import Outlets

# A CameraInfo comes with every image and seldom changes, so it is listened for only this often, s.
_INFO_CHECK = 60.0


class Inlets(FrameInputs):
    """Runs the graph's stages in order, on the node's own thread."""

    def __init__(
        self, node: StageNode, graph: Graph, sync: SyncSettings, logger: Callable[[str], Any]
    ) -> None:
        self.graph, self.outlets = graph, Outlets(node, graph, logger)
        feedback = "".join(graph.outside(lambda wiring: [wiring.feedback]))
        spare = "".join(graph.outside(lambda wiring: [wiring.spare]))
        reads = graph.outside(lambda wiring: wiring.reads)
        super().__init__(node, reads, sync, lambda *_: None, feedback=feedback, spare=spare)
        for camera in graph.context.rig.cameras:
            if f"{camera.name}/image" in reads:
                check = _InfoCheck(camera, node.get_logger())
                node.listen(f"{camera.name}/camera_info", check, check.is_due)

    def _process(self, bundle: Bundle) -> None:
        frame = self._frame_data(bundle)
        for name in self.graph.stages:
            self._step(name, frame)

    def _frame_data(self, bundle: Bundle) -> FrameData:
        stamps = {topic: unread.stamp for topic, unread in bundle.messages.items()}
        readers = self._readers(bundle)
        for topic, box_topic in BOX_TOPICS.items():
            if topic in readers and box_topic in readers:
                readers[topic] = partial(_read_with_boxes, readers[topic], readers[box_topic])
        frame = FrameData(bundle.stamp, unread=readers, stamps=stamps)
        if heartbeat := self.outlets.heartbeat:
            frame.age = partial(heartbeat.age, frame.stamp)
        return frame

    def _step(self, name: str, frame: FrameData) -> None:
        self.outlets.publish(name, frame.stamp, self.graph.run(self.graph.stages[name], frame))


def _read_with_boxes(read_objects: Callable[[], Any], read_boxes: Callable[[], Any]) -> Any:
    objects = read_objects()
    return objects and with_boxes(objects, read_boxes())


class _InfoCheck:
    """Warns once if a camera's driver contradicts the rig."""

    def __init__(self, camera: Camera, logger: Any) -> None:
        self._camera, self._logger, self._due = camera, logger, 0.0

    def is_due(self) -> bool:
        return monotonic() >= self._due

    def __call__(self, info: Any) -> None:
        from calibration.camera_info import disagreement

        if not self.is_due():
            return
        self._due = monotonic() + _INFO_CHECK
        if problem := disagreement(self._camera, info):
            self._due = float("inf")
            self._logger.warning(f"{self._camera.name}: {problem}; the rig is used")


def attach(
    node: StageNode,
    name: str,
    wiring: Wiring,
    rig: Rig,
    config: Config,
    sync: SyncSettings,
    keeps_time: bool = True,
) -> None:
    context = Context(
        rig, lambda _, problem: node.report_error(problem), is_live=True, keeps_time=keeps_time
    )
    graph = Graph({name: wiring}, lambda _: config, context)
    Inlets(node, graph, sync, lambda _: node.get_logger())
