"""A subscription that suits whichever driver publishes its topic."""

from collections import deque
from collections.abc import Callable, Sequence
from functools import partial
from time import monotonic
from typing import Any

from rclpy.node import Node
from rclpy.qos import QoSProfile, ReliabilityPolicy

from mlsf_core.sensor_messages import stamp_of

# Under overload the oldest frames go, so that delay does not build up.
_DEPTH = 5
# A new subscription has found its publishers by then, s.
_MATCHING = 0.7


class SensorInput:
    """Best effort connects to any publisher, but can lose a third of 2 MB clouds. So this turns
    reliable while every publisher is, and also takes on the publishers' type."""

    def __init__(
        self,
        node: Node,
        topic: str,
        types: Sequence[Any],
        callback: Callable[[Any], None],
        wanted: Callable[[], bool],
    ) -> None:
        """While `wanted` says no there is no subscription, so that nothing is sent or copied."""
        self._node, self._wanted = node, wanted
        self._topic, self._resolved = topic, node.resolve_topic_name(topic)
        self._types = {f"{t.__module__.split('.')[0]}/msg/{t.__name__}": t for t in types}
        self._callback = callback
        self._recent: deque[int] = deque(maxlen=_DEPTH)
        self._retiring: Any = None
        self._retire_by = 0.0
        self._choice = (types[0], ReliabilityPolicy.BEST_EFFORT)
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
        publishers = self._node.get_publishers_info_by_topic(self._resolved)
        publishers = [p for p in publishers if p.topic_type in self._types]
        if not publishers:
            return
        reliable = all(p.qos_profile.reliability == ReliabilityPolicy.RELIABLE for p in publishers)
        kind = self._types[publishers[0].topic_type]
        choice = (kind, ReliabilityPolicy.RELIABLE if reliable else ReliabilityPolicy.BEST_EFFORT)
        if choice == self._choice and self._subscription is not None:
            return
        self._retire()
        # The old subscription stays until the new one works, so that no frame falls between.
        self._retiring, self._retire_by = self._subscription, monotonic() + _MATCHING
        if kind is not self._choice[0]:
            self._retire()  # DDS allows a process only one type for a topic
        self._choice = choice
        self._subscription = self._subscribe()

    def _subscribe(self) -> Any:
        kind, reliability = self._choice
        qos = QoSProfile(depth=_DEPTH, reliability=reliability)
        receive = partial(self._receive, self._choice)
        return self._node.create_subscription(kind, self._topic, receive, qos)

    def _receive(self, choice: tuple[Any, Any], message: Any) -> None:
        if choice == self._choice:
            self._retire()
        if (stamp := stamp_of(message)) not in self._recent:
            self._recent.append(stamp)
            self._callback(message)

    def _retire(self) -> None:
        if self._retiring is not None:
            self._node.destroy_subscription(self._retiring)
            self._retiring = None
