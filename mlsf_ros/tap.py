"""Listens to whatever the running drivers publish, as if it were a bag."""

import os
from collections import Counter, deque
from collections.abc import Collection, Iterator
from contextlib import contextmanager
from functools import partial
from time import monotonic, time_ns
from typing import Any

import rclpy
from rclpy.executors import SingleThreadedExecutor
from rclpy.qos import DurabilityPolicy, QoSProfile, ReliabilityPolicy
from rclpy.signals import SignalHandlerOptions

from mlsf_core.errors import InputError
from mlsf_core.topology import LIVE
from mlsf_pipeline.recordings.bags.storage import StoredMessage
from mlsf_ros.links import DISCOVERY
from mlsf_ros.topics import message_class
from mlsf_ros.transport import use_dds_profile

# A publisher that is known to exist gets longer to connect, since a busy computer misses several
# announcements, s.
CONNECTING = 12.0
_QUEUE_DEPTH = 20


class Tap:
    name = LIVE

    def __init__(self) -> None:
        self.counts: Counter[str] = Counter()
        self.silent: dict[str, str] = {}
        self.problems: list[str] = []
        with listening_node() as (node, executor):
            spin_for(executor, DISCOVERY)
            found = node.get_topic_names_and_types()
            self.types = {name: kinds[0] for name, kinds in found if node.count_publishers(name)}

    def messages(self, topics: Collection[str]) -> Iterator[StoredMessage]:
        """Yields the topics' messages until all of them have been silent for `DISCOVERY`."""
        if not topics:
            return
        arrived: deque[StoredMessage] = deque()

        def keep(topic: str, message: Any) -> None:
            arrived.append(StoredMessage(topic, time_ns(), lambda: message))

        with listening_node() as (node, executor):
            spin_for(executor, CONNECTING, lambda: all(map(node.count_publishers, topics)))
            for topic in topics:
                kind, qos = message_class_of(topic, self.types[topic]), matching_qos(node, topic)
                node.create_subscription(kind, topic, partial(keep, topic), qos)
            spin_for(executor, CONNECTING, arrived.__len__)
            while spin_for(executor, DISCOVERY, arrived.__len__):
                yield arrived.popleft()


@contextmanager
def listening_node() -> Iterator[tuple[Any, Any]]:
    """Yields a node and its executor, in a context of their own so as to disturb no other node."""
    use_dds_profile()
    context = rclpy.Context()
    rclpy.init(args=[], context=context, signal_handler_options=SignalHandlerOptions.NO)
    node = rclpy.create_node(f"mlsf_listener_{os.getpid()}", context=context)
    executor = SingleThreadedExecutor(context=context)
    executor.add_node(node)
    try:
        yield node, executor
    finally:
        executor.shutdown()
        node.destroy_node()
        context.try_shutdown()


def spin_for(executor: Any, seconds: float, until: Any = bool) -> bool:
    """Spins until `until` is true or the time is up, and returns which."""
    deadline = monotonic() + seconds
    while not until() and (left := deadline - monotonic()) > 0:
        executor.spin_once(timeout_sec=min(left, 0.1))
    return bool(until())


def matching_qos(node: Any, topic: str) -> QoSProfile:
    """Returns the strongest quality of service that all of the topic's publishers offer."""
    offers = [each.qos_profile for each in node.get_publishers_info_by_topic(topic)]
    reliable = offers and all(o.reliability == ReliabilityPolicy.RELIABLE for o in offers)
    latched = offers and all(o.durability == DurabilityPolicy.TRANSIENT_LOCAL for o in offers)
    return QoSProfile(
        depth=_QUEUE_DEPTH,
        reliability=ReliabilityPolicy.RELIABLE if reliable else ReliabilityPolicy.BEST_EFFORT,
        durability=DurabilityPolicy.TRANSIENT_LOCAL if latched else DurabilityPolicy.VOLATILE,
    )


def message_class_of(topic: str, type_name: str) -> Any:
    try:
        return message_class(type_name)
    except ImportError as error:
        package = type_name.partition("/")[0]
        raise InputError(f"{topic}: reading it needs {package}, which is not installed") from error
