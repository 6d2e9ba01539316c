"""Turns a node's input topics into one call for each frame."""

from collections import deque
from collections.abc import Callable, Sequence
from functools import partial
from threading import Lock
from time import monotonic
from typing import Any

from mlsf_core.errors import InputError
from mlsf_core.limits import QUEUED_BYTES
from mlsf_core.pairing.clocks import RECEIPT, Clocks
from mlsf_core.pairing.ego_sources import EgoSources
from mlsf_core.pairing.feedback import Feedback
from mlsf_core.pairing.sweeps import Sweeps
from mlsf_core.pairing.synchroniser import Bundle, Synchroniser, SyncSettings
from mlsf_core.topology import EGO, SENSOR_HEALTH
from mlsf_core.types import SECOND, Stamp
from mlsf_ros.node import StageNode, wake_in
from mlsf_ros.topics import EGO_TOPICS, describe, size_of

Inputs = dict[str, Any]
"""Decoded messages by topic. One that is missing or unusable is left out."""

_TIME_OUT_CHECK = 0.02


class FrameInputs:
    """Handles one frame at a time and returns, so that the node's timers run under overload."""

    _LAG = 0.5
    """The share of `sync.timeout` by which a frame may be behind the newest."""

    def __init__(
        self,
        node: StageNode,
        topics: Sequence[str],
        settings: SyncSettings,
        callback: Callable[[Stamp, Inputs], None],
        leads: int | None = None,
        feedback: str = "",
        wanted: Callable[[], bool] = lambda: True,
        spare: str = "",
    ) -> None:
        """The first `leads` topics can open a frame; by default all but ego motion and health.

        A `spare` topic opens frames while those are silent, and is never waited for.
        While `wanted` says no, no sensor is listened to, and frames are counted but not decoded.
        """
        self._node, self._callback, self._wanted = node, callback, wanted
        self._clocks = Clocks(settings.clocks)
        self._longest_lag = self._LAG * settings.timeout * SECOND
        topics = [*topics, spare] if spare else topics
        sources = {source: node.renamed.get(source, source) for source in EGO_TOPICS}
        self._ego_topic = EGO
        self._ego = (
            EgoSources(list(sources.values()), node.motion_frames) if EGO in topics else None
        )
        leading = [topic for topic in topics if topic not in (EGO, SENSOR_HEALTH)][:leads]
        following = [topic for topic in topics if topic not in leading]
        ordered = [topic for topic in topics if not describe(topic).from_sensor]
        self._synchroniser = Synchroniser(leading, following, settings, ordered, [SENSOR_HEALTH])
        self._spare = self._synchroniser.unawaited = {spare}
        self._health_topic = SENSOR_HEALTH in topics and node.resolve_topic_name(SENSOR_HEALTH)
        self._queue: deque[Bundle] = deque()
        node.status.counters["missing"] = self._synchroniser.missing
        node.status.counters["dropped"] = self._synchroniser.dropped
        for topic in topics:
            if topic == EGO:
                for source, name in sources.items():
                    self._listen(source, partial(self._add_ego, name))
            elif describe(topic) is describe("points"):
                sweeps = Sweeps(node.mounts.get(topic, node.mount).rotation)
                self._listen(topic, partial(self._add_cloud, topic, sweeps), wanted)
            else:
                self._listen(topic, partial(self._add, topic), wanted)
        self._feedback = None
        if feedback:
            self._feedback = Feedback(feedback, settings, self._synchroniser.missing)
            node.listen(feedback, partial(self._add_feedback, feedback, self._feedback))
        self._timer = node.every(_TIME_OUT_CHECK, self._deliver)

    def _listen(
        self, topic: str, add: Callable[[Any], None], wanted: Callable[[], bool] = lambda: True
    ) -> None:
        name = self._resolved(topic)

        def add_corrected(message: Any) -> None:
            self._clocks.correct(name, message, self._node.get_clock().now().nanoseconds)
            add(message)

        is_corrected = describe(topic).from_sensor and self._clocks.shift_of(name) != 0
        self._node.listen(topic, add_corrected if is_corrected else add, wanted)

    def _resolved(self, topic: str) -> str:
        """The name under which its driver publishes it."""
        return str(self._node.resolve_topic_name(self._node.renamed.get(topic, topic)))

    def _add_ego(self, source: str, message: Any) -> None:
        try:
            if self._ego and self._ego.add(source, message, monotonic()):
                self._ego_topic = source
                self._add(EGO, message)
        except InputError as error:
            self._node.report_error(f"{source}: {error}")

    def _add_cloud(self, topic: str, sweeps: Sweeps, message: Any) -> None:
        if (sweep := sweeps.add(message)) is not None:
            self._add(topic, sweep)

    def _add(self, topic: str, message: Any) -> None:
        unread = _Unread(self._node, topic, message)
        if not unread.stamp and describe(topic).from_sensor:
            self._node.report_error(
                f"{topic}: a message has no stamp; set sync.clocks to {RECEIPT}"
            )
        if self._health_topic:
            # The sensor monitor has waited for the ego motion already. A graph may also lack it.
            is_monitored = self._node.count_publishers(self._health_topic)
            self._synchroniser.unawaited = self._spare | {EGO if is_monitored else SENSOR_HEALTH}
        self._synchroniser.add(topic, unread.stamp, unread, monotonic(), size_of(message))
        self._collect()
        if self._queue or self._synchroniser.is_waiting:
            wake_in(self._timer, 0 if self._queue else _TIME_OUT_CHECK)

    def _add_feedback(self, topic: str, feedback: Feedback, message: Any) -> None:
        unread = _Unread(self._node, topic, message)
        feedback.add(unread.stamp, unread)
        if self._queue:
            wake_in(self._timer, 0)

    def _collect(self) -> None:
        queue = self._queue
        queue.extend(self._synchroniser.ready(monotonic()))
        if len(queue) > 1 and self._wanted() and self._is_behind():
            self._catch_up()

    def _is_behind(self) -> bool:
        queue = self._queue
        is_full = len(queue) > 1 and sum(bundle.size for bundle in queue) > QUEUED_BYTES
        return is_full or queue[-1].stamp - queue[0].stamp > self._longest_lag

    def _catch_up(self) -> None:
        """Drops the frames that the node has fallen behind on, so that delay cannot build up."""
        while self._is_behind():
            self._drop_oldest()

    def _drop_oldest(self) -> None:
        self._queue.popleft()
        self._synchroniser.dropped["frames"] += 1

    def _deliver(self) -> None:
        self._collect()
        bundle = self._next_frame()
        if bundle:
            self._run(bundle)
        for topic in self._synchroniser.offsets:
            name = self._resolved(self._ego_topic if topic == EGO else topic)
            self._node.report_error(f"{topic}: {self._synchroniser.describe_offset(topic, name)}")
        for topic in self._synchroniser.late:
            if describe(topic).from_sensor:
                self._node.report_error(f"{topic}: {self._synchroniser.describe_lateness()}")
        if self._queue or self._synchroniser.is_waiting:
            wake_in(self._timer, 0 if bundle and self._queue else _TIME_OUT_CHECK)
        else:  # an idle timer would wake the process fifty times a second
            self._timer.cancel()

    def _next_frame(self) -> Bundle | None:
        if self._feedback:
            return self._feedback.complete(self._queue, monotonic())
        return self._queue.popleft() if self._queue else None

    def _run(self, bundle: Bundle) -> None:
        with self._node.status.frame(bundle.arrival):
            try:
                if self._wanted():
                    self._process(bundle)
            except InputError as error:
                self._node.report_error(str(error))
        self._node.fetch_waiting()

    def _process(self, bundle: Bundle) -> None:
        values = {topic: read() for topic, read in self._readers(bundle).items()}
        self._callback(bundle.stamp, {t: value for t, value in values.items() if value is not None})

    def _readers(self, bundle: Bundle) -> dict[str, Callable[[], Any]]:
        """For each topic that came, what gives its value."""
        readers = {topic: unread.read for topic, unread in bundle.messages.items() if topic != EGO}
        if self._ego and (ego := self._ego.at(bundle.stamp)).source:
            readers[EGO] = lambda: ego
        return readers


class _Unread:
    """A message that is decoded once at most, so that a dropped frame costs next to nothing."""

    def __init__(self, node: StageNode, topic: str, message: Any) -> None:
        self._node, self._topic, self._message = node, topic, message
        self.stamp = describe(topic).stamp(message)
        self._value: Any = None
        self._lock = Lock()

    def read(self) -> Any:
        """None if it is unusable."""
        with self._lock:
            if self._message is not None:
                message, self._message = self._message, None
                try:
                    self._value = self._node.decode(self._topic, message)
                except InputError as error:
                    self._node.report_error(f"{self._topic}: {error}")
        return self._value
