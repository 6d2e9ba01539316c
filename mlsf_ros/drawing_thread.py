"""The fused graph's outputs for people and for other stacks, on a thread that may fall behind."""

from collections import deque
from collections.abc import Callable
from functools import partial
from threading import Condition
from time import monotonic

from calibration.rig import Rig
from mlsf_core.types import Alert
from mlsf_pipeline.stage import FrameData
from mlsf_ros.graph_options import GraphOptions
from mlsf_ros.messages.vision import VisionOutputs
from mlsf_ros.node import StageNode
from mlsf_ros.process import Process
from mlsf_ros.status import Status
from mlsf_ros.view import View

# In lock step a frame waits this long for the last to be drawn, so that a video is whole, s.
_PATIENCE = 5.0


class DrawingThread:
    def __init__(
        self, process: Process, node: StageNode, rig: Rig, options: GraphOptions, status: Status
    ) -> None:
        self._view, self._vision = View(node, rig, options, status), VisionOutputs(node, rig)
        self._status, self._patience = status, _PATIENCE * options.lock_step
        self._newest: deque[Callable[[], None]] = deque(maxlen=1)
        self._changed = Condition()
        process.add_thread(self._draw, self._wake)
        process.cleanup.callback(self._view.close)

    def offer(self, frame: FrameData) -> None:
        for topic in self._vision.topics:
            self._vision.publish(topic, partial(frame.get, topic))
        if (alert := frame.get("alert")) and self._view.is_watched():
            self._hand_over(partial(self._view.show, frame.stamp, alert, frame.get), self._patience)
        else:
            self._status.count(monotonic())

    def offer_alone(self, alert: Alert) -> None:
        if self._view.is_watched():
            self._hand_over(partial(self._view.show_alone, alert), 0.0)

    def _hand_over(self, drawing: Callable[[], None], patience: float) -> None:
        with self._changed:
            self._changed.wait_for(lambda: not self._newest, patience)
            self._newest.append(drawing)
            self._changed.notify_all()

    def _draw(self, running: Callable[[], bool]) -> None:
        while True:
            with self._changed:
                self._changed.wait_for(lambda: self._newest or not running())
                if not self._newest:
                    return
                drawing = self._newest.pop()
                self._changed.notify_all()
            with self._status.frame():
                drawing()
            del drawing  # or it would hold a frame's images

    def _wake(self) -> None:
        with self._changed:
            self._changed.notify_all()
