"""The executor that runs a whole topology, or one side of it, in one node."""

from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, nullcontext
from functools import partial
from time import monotonic
from typing import Any

from diagnostic_msgs.msg import DiagnosticStatus

from mlsf_core.pairing.synchroniser import Bundle
from mlsf_core.topology import Side
from mlsf_pipeline.graph import Graph
from mlsf_pipeline.lanes import Lanes
from mlsf_pipeline.stage import Context, FrameData
from mlsf_ros.drawing_thread import DrawingThread
from mlsf_ros.graph_options import GraphOptions
from mlsf_ros.graph_setup import Setup
from mlsf_ros.inlets import Inlets
from mlsf_ros.node import StageNode
from mlsf_ros.process import Process
from mlsf_ros.stage_parameters import Namesakes
from mlsf_ros.status import Status

_VISUALISER = "visualiser"


class Fused(Inlets):
    """Whole frames are dropped, before any is decoded, so a slow computer keeps every sensor."""

    _LAG = 0.25

    def __init__(
        self, process: Process, node: StageNode, options: GraphOptions, setup: Setup
    ) -> None:
        wirings, namespace = options.topology.nodes(options.side), node.get_namespace().rstrip("/")
        names = [*wirings, *([_VISUALISER] if options.side in (Side.ALL, Side.CENTRE) else [])]
        namesakes = Namesakes(process, node, options, names, setup)
        self._statuses = {name: Status(f"{namespace}/{name}") for name in names}
        context = Context(
            setup.rig,
            self._report_error,
            self._meter,
            is_live=True,
            keeps_time=not options.lock_step,
        )
        graph = Graph(wirings, namesakes.config, context)
        node.renamed |= {t: namesakes[n].resolve_topic_name(t) for t, n in graph.writers.items()}
        super().__init__(node, graph, namesakes.sync, lambda name: namesakes[name].get_logger())
        node.reporters.append(self._report)
        process.watch([self._statuses[name] for name in wirings], namesakes.sync)

        self._wake = node.create_guard_condition(self._deliver)
        self._lanes = Lanes(graph, self._step, self._on_free)
        for lane in self._lanes.names:
            process.add_thread(partial(self._lanes.work, lane), self._lanes.close)
        self._show: Callable[[FrameData], None] = lambda frame: None
        if heartbeat := self.outlets.heartbeat:
            shown = namesakes[_VISUALISER].options, self._statuses[_VISUALISER]
            onlooker = DrawingThread(process, node, setup.rig, *shown)
            self._show, heartbeat.on_silence = onlooker.offer, onlooker.offer_alone

    def _on_free(self) -> None:
        if self._queue:
            self._wake.trigger()

    def _catch_up(self) -> None:
        while len(self._queue) > 1:
            self._drop_oldest()

    def _next_frame(self) -> Bundle | None:
        return super()._next_frame() if self._lanes.is_free() else None

    def _run(self, bundle: Bundle) -> None:
        self._lanes.enter(self._frame_data(bundle), partial(self._end, monotonic(), bundle.arrival))

    def _end(self, start: float, arrival: float, frame: FrameData) -> None:
        self._node.status.count(start, arrival)
        self._show(frame)

    def _meter(self, name: str) -> AbstractContextManager[Any]:
        return self._statuses[name].frame() if name in self._statuses else nullcontext()

    def _report_error(self, stage: str, problem: str) -> None:
        self._node.report_error(problem, self._statuses[stage])

    def _report(self) -> Iterator[DiagnosticStatus]:
        return (status.report({}) for status in self._statuses.values())
