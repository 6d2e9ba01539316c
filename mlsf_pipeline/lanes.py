"""Runs a graph's stages on a thread for each lane, so that they overlap outside the GIL.

A frame's network runs beside its clusterer, and both beside the tracker of the frame before.
"""

from collections.abc import Callable
from dataclasses import dataclass
from queue import SimpleQueue
from threading import Lock

from mlsf_pipeline.graph import Graph
from mlsf_pipeline.stage import FrameData

# One frame is in the trackers while the next is in the network and the clusterer.
_MOST_FRAMES = 2


@dataclass
class _Job:
    frame: FrameData
    on_end: Callable[[FrameData], None]
    pending: dict[str, Lock]
    """A lock for each stage, which is held until that stage has run on this frame."""
    previous: dict[str, Lock]
    """The previous frame's `pending`."""
    lanes_left: int


class Lanes:
    def __init__(
        self, graph: Graph, step: Callable[[str, FrameData], None], on_free: Callable[[], None]
    ) -> None:
        """`step` runs a stage. `on_free` is called whenever `is_free` may have turned true."""
        self._graph, self._step, self._on_free = graph, step, on_free
        self._stages: dict[str, list[str]] = {}
        for name, stage in graph.stages.items():
            self._stages.setdefault(stage.lane, []).append(name)
        self._queues = {lane: SimpleQueue[_Job | None]() for lane in self._stages}
        inputs = set(graph.inputs(lambda wiring: wiring.leads))
        self._first = [n for n, each in graph.stages.items() if inputs & {*each.wiring.leads}]
        self._last: dict[str, Lock] = {}
        self._frames, self._lock = 0, Lock()

    @property
    def names(self) -> list[str]:
        return list(self._stages)

    def is_free(self) -> bool:
        """Whether a frame could start at once. One that had to queue would only grow old."""
        is_entering = any(self._last[name].locked() for name in self._first if self._last)
        return self._frames < _MOST_FRAMES and not is_entering

    def enter(self, frame: FrameData, on_end: Callable[[FrameData], None]) -> None:
        pending = {name: Lock() for name in self._graph.stages}
        for latch in pending.values():
            latch.acquire()
        job, self._last = _Job(frame, on_end, pending, self._last, len(self._queues)), pending
        with self._lock:
            self._frames += 1
        for queue in self._queues.values():
            queue.put(job)

    def work(self, lane: str) -> None:
        """Runs a lane until `close`. If it raises, the other lanes may wait for ever."""
        while job := self._queues[lane].get():
            for name in self._stages[lane]:
                self._await_inputs(name, job)
                self._step(name, job.frame)
                job.pending[name].release()
            self._leave(job)
            del job  # An idle lane must not hold a frame's images.

    def close(self) -> None:
        """Ends each lane once it has finished the frames that have entered."""
        for queue in self._queues.values():
            queue.put(None)

    def _await_inputs(self, name: str, job: _Job) -> None:
        wiring, writers = self._graph.stages[name].wiring, self._graph.writers
        latches = [job.pending[writers[topic]] for topic in wiring.reads if topic in writers]
        if job.previous and wiring.feedback in writers:
            latches.append(job.previous[writers[wiring.feedback]])
        for latch in latches:
            with latch:
                pass

    def _leave(self, job: _Job) -> None:
        with self._lock:
            job.lanes_left -= 1
            is_last = not job.lanes_left
        if is_last:
            job.on_end(job.frame)
            with self._lock:
                self._frames -= 1
        self._on_free()
