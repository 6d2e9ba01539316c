"""Listens to whatever the running drivers publish, as if it were a bag."""

import os
from collections import Counter, deque
from collections.abc import Collection, Iterator
from contextlib import contextmanager
from functools import partial
from importlib import import_module
from time import monotonic, time_ns
from typing import Any

import rclpy
from rclpy.executors import SingleThreadedExecutor
from rclpy.qos import DurabilityPolicy, QoSProfile, ReliabilityPolicy
from rclpy.signals import SignalHandlerOptions

from mlsf_core.errors import InputError
from mlsf_pipeline.recordings.bags.storage import Stored
from mlsf_ros.transport import use_dds_profile

# DDS finds a publisher within this time, and a driver that is silent for it has stopped, s. It is
# above the 3 s after which Fast DDS repeats an announcement that was missed.
DISCOVERY = 3.5
# A publisher that is known to exist gets longer, since a busy computer misses several.
CONNECTING = 12.0
_DEPTH = 20


class Tap:
    name = "live"

    def __init__(self) -> None:
        self.counts: Counter[str] = Counter()
        with listening_node() as (node, executor):
            spin_for(executor, DISCOVERY)
            found = node.get_topic_names_and_types()
            self.types = {name: kinds[0] for name, kinds in found if node.count_publishers(name)}

    def messages(self, topics: Collection[str]) -> Iterator[Stored]:
        """Until all of the topics are silent."""
        if not topics:
            return
        arrived: deque[Stored] = deque()

        def keep(topic: str, message: Any) -> None:
            arrived.append(Stored(topic, time_ns(), lambda: message))

        with listening_node() as (node, executor):
            spin_for(executor, CONNECTING, lambda: all(map(node.count_publishers, topics)))
            for topic in topics:
                kind, qos = message_class(topic, self.types[topic]), matching_qos(node, topic)
                node.create_subscription(kind, topic, partial(keep, topic), qos)
            spin_for(executor, CONNECTING, arrived.__len__)
            while spin_for(executor, DISCOVERY, arrived.__len__):
                yield arrived.popleft()


@contextmanager
def listening_node() -> Iterator[tuple[Any, Any]]:
    """A node with its executor, apart from any that this process has."""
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
    """Whether `until` came true in time."""
    deadline = monotonic() + seconds
    while not until() and (left := deadline - monotonic()) > 0:
        executor.spin_once(timeout_sec=min(left, 0.1))
    return bool(until())


def matching_qos(node: Any, topic: str) -> QoSProfile:
    """The most that all of the topic's publishers offer."""
    offers = [each.qos_profile for each in node.get_publishers_info_by_topic(topic)]
    reliable = offers and all(o.reliability == ReliabilityPolicy.RELIABLE for o in offers)
    latched = offers and all(o.durability == DurabilityPolicy.TRANSIENT_LOCAL for o in offers)
    return QoSProfile(
        depth=_DEPTH,
        reliability=ReliabilityPolicy.RELIABLE if reliable else ReliabilityPolicy.BEST_EFFORT,
        durability=DurabilityPolicy.TRANSIENT_LOCAL if latched else DurabilityPolicy.VOLATILE,
    )


def message_class(topic: str, kind: str) -> Any:
    package, _, name = kind.split("/")
    try:
        return getattr(import_module(f"{package}.msg"), name)
    except ImportError as error:
        raise InputError(f"{topic}: reading it needs {package}, which is not installed") from error
