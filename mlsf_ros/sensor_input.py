"""A subscription that suits whichever driver publishes its topic."""

from collections import deque
from collections.abc import Callable, Sequence
from functools import partial
from itertools import pairwise
from statistics import median
from time import monotonic
from typing import Any, NamedTuple

from rclpy.node import Node
from rclpy.qos import QoSProfile, ReliabilityPolicy

from mlsf_core.decoding.messages import stamp_of
from mlsf_core.limits import QUEUED_BYTES
from mlsf_core.types import Stamp
from mlsf_ros.topics import size_of
from mlsf_ros.transport import describe_losses

# Fast DDS's shared memory, unless the sender has a profile, in bytes.
_DEFAULT_SEGMENT = 512 << 10
# So many troubled messages among so many are no chance, and no pause of a player.
_TROUBLED, _AMONG = 4, 20
# In usual gaps: between two stamps if a message is lost, and two arrivals if it is resent.
_LOST, _HELD_UP = 1.6, 3.0


class Losses:
    def __init__(self) -> None:
        self._recent: deque[tuple[Stamp, float]] = deque(maxlen=_AMONG)
        self._are_named = False

    def begin_with(self, stamp: Stamp, arrival: float, size: int) -> bool:
        """True once, for the message with which they become frequent."""
        if self._are_named or size <= _DEFAULT_SEGMENT:
            return False
        self._recent.append((stamp, arrival))
        gaps = [(b[0] - a[0], b[1] - a[1]) for a, b in pairwise(self._recent) if b[0] > a[0]]
        if len(gaps) < 2 * _TROUBLED:
            return False
        period = sorted(stamps for stamps, _ in gaps)[len(gaps) // 4]
        pace = median(arrivals / stamps for stamps, arrivals in gaps)  # a bag may play at any rate
        troubled = sum(s > _LOST * period or a > _HELD_UP * pace * period for s, a in gaps)
        self._are_named = troubled >= _TROUBLED
        return self._are_named


# Under overload the oldest frames go, so that delay does not build up.
_DEPTH = 5
# A new subscription has found its publishers by then, s.
_MATCHING = 0.7
# A silent publisher may have been replaced by one that the subscription does not suit, s.
_SILENCE = 2.0


def _depth_for(size: int) -> int:
    return max(min(_DEPTH, QUEUED_BYTES // (size or 1)), 1)


class _Choice(NamedTuple):
    kind: Any
    reliability: ReliabilityPolicy = ReliabilityPolicy.BEST_EFFORT
    depth: int = _DEPTH


class SensorInput:
    """Best effort connects to any publisher, but can lose a third of 2 MB clouds. So this turns
    reliable while every publisher is, and also takes on the publishers' type. Its queue is
    shorter for large messages."""

    def __init__(
        self,
        node: Node,
        topic: str,
        types: Sequence[Any],
        callback: Callable[[Any], None],
        wanted: Callable[[], bool],
        size: int = 0,
        is_sampled: bool = False,
    ) -> None:
        """While `wanted` says no there is no subscription, so that nothing is sent or copied.

        `size` is a message's expected bytes. DDS keeps the memory of a queue that was too long.
        A topic that `is_sampled` stays best effort: a reliable one holds back all that follows a
        lost message until that is sent again, which can take three seconds.
        """
        self._node, self._wanted = node, wanted
        self._topic, self._resolved = topic, node.resolve_topic_name(topic)
        self._types = {f"{t.__module__.split('.')[0]}/msg/{t.__name__}": t for t in types}
        self._callback, self._is_sampled, self._losses = callback, is_sampled, Losses()
        self._recent: deque[int] = deque(maxlen=_DEPTH)
        self._retiring: Any = None
        self._retire_by = 0.0
        self._depth = _depth_for(size)
        self._choice = _Choice(types[0], depth=self._depth)
        self._publishers, self._ask_by = 0, 0.0
        self._subscription = self._subscribe() if wanted() else None

    def adapt(self) -> None:
        """Follows the publishers of the moment."""
        if not self._wanted():
            self._retire()
            self._retiring, self._subscription = self._subscription, None
            self._retire()
            return
        if monotonic() > self._retire_by:
            self._retire()
        if self._is_settled():
            return
        self._ask_by = monotonic() + _SILENCE
        publishers = self._node.get_publishers_info_by_topic(self._resolved)
        publishers = [p for p in publishers if p.topic_type in self._types]
        if not publishers:
            return
        reliable = all(p.qos_profile.reliability == ReliabilityPolicy.RELIABLE for p in publishers)
        reliable &= not self._is_sampled
        kind = self._types[publishers[0].topic_type]
        reliability = ReliabilityPolicy.RELIABLE if reliable else ReliabilityPolicy.BEST_EFFORT
        choice = _Choice(kind, reliability, self._depth)
        if choice != self._choice or self._subscription is None:
            self._switch(choice)

    def _is_settled(self) -> bool:
        """Counting the publishers is far cheaper than asking who they are."""
        before, self._publishers = self._publishers, self._node.count_publishers(self._resolved)
        is_same = before == self._publishers and self._depth == self._choice.depth
        is_same &= self._subscription is not None
        return not self._publishers or (is_same and monotonic() < self._ask_by)

    def _switch(self, choice: _Choice) -> None:
        self._retire()
        # The old subscription stays until the new one works, so that no frame falls between.
        self._retiring, self._retire_by = self._subscription, monotonic() + _MATCHING
        if choice.kind is not self._choice.kind:
            self._retire()  # DDS allows a process only one type for a topic
        self._choice = choice
        self._subscription = self._subscribe()

    def _subscribe(self) -> Any:
        kind, reliability, depth = self._choice
        qos = QoSProfile(depth=depth, reliability=reliability)
        receive = partial(self._receive, self._choice)
        return self._node.create_subscription(kind, self._topic, receive, qos)

    def _receive(self, choice: _Choice, message: Any) -> None:
        if choice == self._choice:
            self._retire()
        self._ask_by = monotonic() + _SILENCE
        size = size_of(message)
        self._depth = min(self._depth, _depth_for(size))
        if not (stamp := stamp_of(message)) or stamp not in self._recent:
            self._recent.append(stamp)
            if self._losses.begin_with(stamp, monotonic(), size):
                self._node.get_logger().warning(describe_losses(self._resolved))
            self._callback(message)

    def _retire(self) -> None:
        if self._retiring is not None:
            self._node.destroy_subscription(self._retiring)
            self._retiring = None
