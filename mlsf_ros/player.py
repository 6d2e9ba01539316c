"""Publishes a recording on the graph's input topics, with a clock."""

from collections.abc import Callable, Generator, Iterator
from concurrent.futures import ThreadPoolExecutor
from math import inf
from time import monotonic
from typing import Any

from diagnostic_msgs.msg import DiagnosticArray
from rosgraph_msgs.msg import Clock

from calibration.rig import Rig
from mlsf_core.decoding.messages import stamp_of
from mlsf_core.errors import InputError
from mlsf_core.pairing.synchroniser import SyncSettings
from mlsf_core.topology import COMPOSED
from mlsf_core.types import SECOND, Frame, Stamp
from mlsf_pipeline.recordings.bags.writer import Serialised, frame_messages
from mlsf_pipeline.recordings.faults.injection import FaultyRecording
from mlsf_pipeline.recordings.recording import Recording
from mlsf_ros.graph_options import GraphOptions
from mlsf_ros.links import LONGEST_CONNECTING, Links, running_nodes
from mlsf_ros.messages.conversions import header
from mlsf_ros.node import StageNode

_TICK = 0.005
# For the last frame to be judged and drawn.
_LAST_RESULTS = 1.5
# Without this, a player that is run by itself would wait for ever.
_PATIENCE = 60.0
_ONLOOKERS = ("visualiser", "evaluator")
# A graph runs without it, so it is waited for only if it has been started.
_OPTIONAL = frozenset({"sensor_monitor"})
# What ROS calls a publisher's node until it has heard the name.
_UNNAMED = "_NODE_NAME_UNKNOWN_"


class Player:
    def __init__(
        self,
        node: StageNode,
        recording: Recording,
        rig: Rig,
        options: GraphOptions,
        sync: SyncSettings,
        on_end: Callable[[], None],
    ) -> None:
        if options.faults:
            recording = FaultyRecording(recording, options.faults, rig)
        self._node, self._recording, self._rig, self._options = node, recording, rig, options
        self._sync = sync
        self._first_outputs = {
            name: topic
            for name, wiring in options.topology.nodes().items()
            for topic in wiring.for_cameras(rig.camera_names).writes[:1]
        }
        per_camera = [f"{c}/{kind}" for c in rig.camera_names for kind in ("image", "camera_info")]
        topics = (*rig.lidar_topics.values(), "twist", "imu", *per_camera)
        self._outputs = {topic: node.output(topic) for topic in topics}
        self._clock = node.create_publisher(Clock, "/clock", 10)
        self._judged: Stamp = 0
        node.listen("alert", self._note_alert)

        script = self._play(on_end)
        node.every(_TICK, lambda: next(script, None))

    def _play(self, on_end: Callable[[], None]) -> Iterator[None]:
        """The whole run, in order. It yields whenever it waits, so that other callbacks run."""
        yield from self._wait_for_nodes()
        yield from self._wait_for_links()
        count = yield from self._play_once()
        while count and self._options.loop:
            yield from self._play_once(rewound=True)
        if not count:
            raise InputError(next(iter(self._recording.problems), "source: it has no frames"))
        skipped = len(self._recording.problems)
        self._node.get_logger().info(f"played {count} frames, skipped {skipped}")
        yield from _wait(_LAST_RESULTS)
        on_end()

    def _wait_for_nodes(self) -> Iterator[None]:
        yield from _wait(_PATIENCE, until=lambda: not self._absent_nodes())
        # A first start compiles for minutes on a board.
        yield from _wait(inf, until=lambda: self._running_nodes().isdisjoint(self._absent_nodes()))
        if absent := self._absent_nodes():
            self._node.get_logger().warning(f"playing without {', '.join(absent)}")

    def _wait_for_links(self) -> Iterator[None]:
        links = Links(self._node, self._node.get_namespace())
        reports = self._node.create_subscription(DiagnosticArray, "/diagnostics", links.note, 50)
        yield from _wait(LONGEST_CONNECTING, until=lambda: not links.missing(self._own_nodes()))
        if missing := links.missing(self._own_nodes()):
            self._node.get_logger().warning(f"the first frames may be lost: {'; '.join(missing)}")
        self._node.destroy_subscription(reports)

    def _running_nodes(self) -> set[str]:
        return running_nodes(self._node, self._node.get_namespace())

    def _absent_nodes(self) -> list[str]:
        """Those whose outputs do not exist yet. A node opens them once its stage is loaded."""
        outputs, left_out = self._first_outputs, _OPTIONAL - self._running_nodes()
        absent = (name for name in outputs if not self._node.count_publishers(outputs[name]))
        return [name for name in absent if name not in left_out]

    def _own_nodes(self) -> set[str]:
        """A user's node in place of one of ours has another name, and owes no report."""
        publishing = {
            publisher.node_name
            for topic in map(self._node.resolve_topic_name, self._first_outputs.values())
            for publisher in self._node.get_publishers_info_by_topic(topic)
        }
        ours = {*self._first_outputs, *_ONLOOKERS, COMPOSED, _UNNAMED}
        return (self._running_nodes() | publishing) & ours

    def _play_once(self, rewound: bool = False) -> Generator[None, None, int]:
        frames = self._recording.frames(self._rig.camera_names)
        self._recording.problems.clear()
        count, due, previous = 0, -inf, None
        with ThreadPoolExecutor(1) as reader:  # reads one frame ahead
            upcoming = reader.submit(self._load, frames)
            while True:
                yield from _wait(inf, until=upcoming.done)
                if (loaded := upcoming.result()) is None:
                    return count
                upcoming = reader.submit(self._load, frames)
                stamp, age, messages = loaded
                gap = (stamp - (previous or stamp)) / SECOND / self._options.rate
                due = max(due + gap, monotonic())
                yield from _wait(due - monotonic())
                self._publish(stamp + round(age * SECOND), messages)
                # The nodes hold the first frame after a jump back until a second confirms it.
                if self._options.lock_step and not (gap < 0 or (rewound and count == 0)):
                    yield from self._wait_for_alert(stamp)
                count, previous = count + 1, stamp

    def _load(self, frames: Iterator[Frame]) -> tuple[Stamp, float, list[Serialised]] | None:
        known = len(self._recording.problems)
        frame = next(frames, None)
        for problem in self._recording.problems[known:]:
            self._node.status.note_error(problem)
            self._node.get_logger().warning(f"skipped: {problem}")
        if frame is None:
            return None
        return frame.stamp, frame.age or 0.0, list(frame_messages(frame, self._rig))

    def _publish(self, now: Stamp, messages: list[Serialised]) -> None:
        with self._node.status.frame():
            self._clock.publish(Clock(clock=header(now, "").stamp))
            for message in messages:
                self._outputs[message.topic].publish(message.data)

    def _wait_for_alert(self, stamp: Stamp) -> Iterator[None]:
        def judged() -> bool:  # without a scan, the frame takes its image's stamp
            return abs(self._judged - stamp) <= self._sync.tolerance * SECOND

        self._judged = 0
        yield from _wait(4 * self._sync.timeout, until=judged)
        if not judged():
            self._node.report_error(f"no alert came for the frame at {stamp / SECOND:.3f}")

    def _note_alert(self, message: Any) -> None:
        self._judged = stamp_of(message)


def _wait(seconds: float, until: Callable[[], bool] = lambda: False) -> Iterator[None]:
    deadline = monotonic() + seconds
    while monotonic() < deadline and not until():
        yield
