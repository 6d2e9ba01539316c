"""Runs a graph's stages in a node: one stage in a node of its own, or all in the fused node."""

from collections.abc import Callable
from functools import partial
from math import inf
from time import monotonic
from typing import Any

from calibration.camera import Camera
from mlsf_core.pairing.synchroniser import SyncSettings
from mlsf_pipeline.graph import Graph
from mlsf_pipeline.lanes import Lanes
from mlsf_pipeline.stage import FrameData
from mlsf_ros.frame_inputs import FrameInputs
from mlsf_ros.node import StageNode
from mlsf_ros.outputs import Outputs
from mlsf_ros.process import Process

# A CameraInfo comes with every image and seldom changes, so it is listened for only this often, s.
_INFO_PERIOD = 60.0


class StageRunner:
    """Subscribes to what the graph needs from outside, and publishes all that it writes."""

    def __init__(
        self,
        process: Process,
        node: StageNode,
        graph: Graph,
        sync: SyncSettings,
        logger_of: Callable[[str], Any],
        skips_to_newest: bool,
    ) -> None:
        """`logger_of` gives a stage's logger. `skips_to_newest` is as for `FrameInputs`."""
        self._node, self._graph = node, graph
        self.outputs = Outputs(node, graph, logger_of)
        self.on_frame: Callable[[FrameData], None] = lambda frame: None
        """Is called with each frame once all stages have run."""
        reads = graph.inputs(lambda wiring: wiring.reads)
        inputs = FrameInputs(
            node,
            reads,
            sync,
            self,
            feedback="".join(graph.inputs(lambda wiring: [wiring.feedback])),
            spare="".join(graph.inputs(lambda wiring: [wiring.spare])),
            skips_to_newest=skips_to_newest,
        )
        for camera in graph.context.rig.cameras:
            if f"{camera.name}/image" in reads:
                check = _CameraInfoCheck(camera, node.get_logger())
                node.listen(f"{camera.name}/camera_info", check, check.is_due)
        self._lanes = Lanes(graph, self._step, inputs.wake)
        for lane in self._lanes.names:
            process.add_thread(partial(self._lanes.work, lane), self._lanes.close)

    def is_free(self) -> bool:
        return self._lanes.is_free()

    def take(self, frame: FrameData, arrival: float) -> None:
        if heartbeat := self.outputs.heartbeat:
            frame.age = partial(heartbeat.age, frame.stamp)
        self._lanes.enter(frame, partial(self._finish, self._node.status.begin(), arrival))

    def _step(self, name: str, frame: FrameData) -> None:
        self.outputs.publish(name, frame.stamp, self._graph.run(self._graph.stages[name], frame))

    def _finish(self, start: float, arrival: float, frame: FrameData) -> None:
        self._node.status.end(start, arrival)
        self.on_frame(frame)


class _CameraInfoCheck:
    """Warns once if a camera's driver contradicts the rig."""

    def __init__(self, camera: Camera, logger: Any) -> None:
        self._camera, self._logger, self._due = camera, logger, 0.0

    def is_due(self) -> bool:
        return monotonic() >= self._due

    def __call__(self, info: Any) -> None:
        from calibration.camera_info import disagreement

        if not self.is_due():
            return
        self._due = monotonic() + _INFO_PERIOD
        if problem := disagreement(self._camera, info):
            self._due = inf
            self._logger.warning(f"{self._camera.name}: {problem}; the rig is used")
