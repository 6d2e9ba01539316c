"""Subscribes to all that a graph reads and does not write itself."""

from collections.abc import Callable
from functools import partial
from time import monotonic
from typing import Any

from calibration.camera import Camera
from mlsf_core.ros.frames import FrameInputs
from mlsf_core.ros.node import StageNode
from mlsf_core.synchroniser import Bundle, SyncSettings
from mlsf_pipeline._frame import Passage
from mlsf_pipeline._graph import Graph
from mlsf_pipeline.ros._outlets import Outlets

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
        frame = self._passage(bundle)
        for name in self.graph.stages:
            self._step(name, frame)

    def _passage(self, bundle: Bundle) -> Passage:
        stamps = {topic: unread.stamp for topic, unread in bundle.messages.items()}
        frame = Passage(bundle.stamp, unread=self._readers(bundle), stamps=stamps)
        if heartbeat := self.outlets.heartbeat:
            frame.age = partial(heartbeat.age, frame.stamp)
        return frame

    def _step(self, name: str, frame: Passage) -> None:
        self.outlets.publish(name, frame.stamp, self.graph.run(self.graph.stages[name], frame))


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
