"""Turns a node's input topics into one call for each frame."""

from collections import deque
from collections.abc import Callable, Sequence
from functools import partial
from time import monotonic
from typing import Any

from mlsf_core._ego_sources import EgoSources
from mlsf_core.errors import InputError
from mlsf_core.feedback import Feedback
from mlsf_core.ros.node import StageNode
from mlsf_core.ros.topics import EGO, EGO_TOPICS, SENSOR_HEALTH, describe
from mlsf_core.synchroniser import Bundle, Synchroniser, SyncSettings
from mlsf_core.types import SECOND, Stamp

Inputs = dict[str, Any]
"""Decoded messages by topic. One that is missing or unusable is left out."""

_TIME_OUT_CHECK = 0.02


class FrameInputs:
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
        self._longest_lag = settings.timeout / 2 * SECOND
        topics = [*topics, spare] if spare else topics
        sources = {source: node.renamed.get(source, source) for source in EGO_TOPICS}
        self._ego = (
            EgoSources(list(sources.values()), node.motion_frames) if EGO in topics else None
        )
        leading = [topic for topic in topics if topic not in (EGO, SENSOR_HEALTH)][:leads]
        following = [topic for topic in topics if topic not in leading]
        ordered = [topic for topic in topics if not describe(topic).from_sensor]
        self._synchroniser = Synchroniser(leading, following, settings, ordered, [SENSOR_HEALTH])
        self._spare = self._synchroniser.unawaited = {spare}
        self._health_topic = node.resolve_topic_name(SENSOR_HEALTH)
        self._reads_health = SENSOR_HEALTH in topics
        self._queue: deque[Bundle] = deque()
        self._delivering = False
        node.status.counters["missing"] = self._synchroniser.missing
        node.status.counters["dropped"] = self._synchroniser.dropped
        for topic in topics:
            if topic == EGO:
                for source, name in sources.items():
                    node.listen(source, partial(self._add_ego, name))
            else:
                node.listen(topic, partial(self._add, topic), wanted)
        self._feedback = None
        if feedback:
            self._feedback = Feedback(feedback, settings, self._synchroniser.missing)
            node.listen(feedback, partial(self._add_feedback, feedback, self._feedback))
        self._timer = node.every(_TIME_OUT_CHECK, self._deliver)

    def _add_ego(self, source: str, message: Any) -> None:
        try:
            if self._ego and self._ego.add(source, message, monotonic()):
                self._add(EGO, message)
        except InputError as error:
            self._node.complain(f"{source}: {error}")

    def _add(self, topic: str, message: Any) -> None:
        unread, stamp = _Unread(self._node, topic, message), describe(topic).stamp(message)
        if not stamp and describe(topic).from_sensor:
            self._node.complain(f"{topic}: a message has no stamp; have its driver set one")
        # The sensor monitor has waited for the ego motion already. A graph may also lack it.
        is_monitored = self._reads_health and self._node.count_publishers(self._health_topic)
        self._synchroniser.unawaited = self._spare | {EGO if is_monitored else SENSOR_HEALTH}
        self._synchroniser.add(topic, stamp, unread, monotonic())
        self._deliver()
        if describe(topic).raw and not self._delivering and self._wanted():
            unread.read()  # while the frame waits for its other inputs

    def _add_feedback(self, topic: str, feedback: Feedback, message: Any) -> None:
        unread = _Unread(self._node, topic, message)
        feedback.add(describe(topic).stamp(message), unread)
        self._deliver()
        if not self._delivering:
            unread.read()

    def _deliver(self) -> None:
        if self._delivering:  # called for a message that `_next_frame` fetched
            return
        self._delivering = True
        while bundle := self._next_frame():
            with self._node.status.frame(bundle.arrival):
                try:
                    if self._wanted():
                        self._callback(bundle.stamp, self._decode(bundle))
                except InputError as error:
                    self._node.complain(str(error))
        self._delivering = False
        for topic in self._synchroniser.offsets:
            self._node.complain(f"{topic}: {self._synchroniser.describe_offset(topic)}")
        for topic in self._synchroniser.late:
            if describe(topic).from_sensor:
                self._node.complain(f"{topic}: {self._synchroniser.describe_lateness()}")
        # An idle timer would wake the process fifty times a second.
        if not (self._synchroniser.is_waiting or (self._feedback and self._feedback.is_waiting)):
            self._timer.cancel()
        elif self._timer.is_canceled():
            self._timer.reset()

    def _next_frame(self) -> Bundle | None:
        """Drops the frames that the node has fallen behind on, so that delay cannot build up."""
        self._node.fetch_waiting()
        queue, now = self._queue, monotonic()
        queue.extend(self._synchroniser.ready(now))
        while queue and self._wanted() and queue[-1].stamp - queue[0].stamp > self._longest_lag:
            queue.popleft()
            self._synchroniser.dropped["frames"] += 1
        if self._feedback:
            return self._feedback.complete(queue, now)
        return queue.popleft() if queue else None

    def _decode(self, bundle: Bundle) -> Inputs:
        values = {topic: unread.read() for topic, unread in bundle.messages.items() if topic != EGO}
        if self._ego and (ego := self._ego.at(bundle.stamp)).source:
            values[EGO] = ego
        return {topic: value for topic, value in values.items() if value is not None}


class _Unread:
    """A message that is decoded once at most, so that a dropped frame costs next to nothing."""

    def __init__(self, node: StageNode, topic: str, message: Any) -> None:
        self._node, self._topic, self._message = node, topic, message
        self._value: Any = None

    def read(self) -> Any:
        """None if it is unusable."""
        if self._message is not None:
            message, self._message = self._message, None
            try:
                self._value = self._node.decode(self._topic, message)
            except InputError as error:
                self._node.complain(f"{self._topic}: {error}")
        return self._value
