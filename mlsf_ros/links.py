"""Tells from the nodes' reports whether a first frame would get through their graph.

DDS connects each pair of processes on its own, some of them seconds late, and what is published
before then is lost. That one process has found a peer does not mean that the peer has found it.
So each node reports a digest of the publishers and subscriptions that it knows on each of its
topics. A node always knows its own, so once all digests are equal, every node knows every other.
"""

import zlib
from collections.abc import Collection, Iterator, Sequence
from math import inf
from time import monotonic
from typing import Any

from diagnostic_msgs.msg import DiagnosticStatus
from rclpy.qos import ReliabilityPolicy

from mlsf_ros.status import listen_to_reports, values_of
from mlsf_ros.topics import EGO_TOPICS, describe

DISCOVERY = 3.5
"""A process finds all that run within this time, s. Fast DDS announces each one every 3 s."""
LONGEST_CONNECTING = 30.0
"""This is longer than the 20 s for which Fast DDS still counts a process that was killed, s."""

# Fast DDS offers a publisher or a subscription again after a second if a peer has missed it, s.
_ENDPOINT_DISCOVERY = 1.2
_PUBLISHERS_OF, _SUBSCRIBERS_OF, _ENDPOINTS_ON = "publishers of ", "subscribers of ", "peers on "
_EGO_TYPES = {kind for topic in EGO_TOPICS for kind in describe(topic).types}


def describe_links(node: Any, read: Sequence[str], written: Sequence[str]) -> dict[str, object]:
    """The values about its topics that a node puts into its report."""
    return {
        **{_PUBLISHERS_OF + topic: node.count_publishers(topic) for topic in read},
        **{_SUBSCRIBERS_OF + topic: node.count_subscribers(topic) for topic in written},
        **{_ENDPOINTS_ON + topic: _endpoints_digest(node, topic) for topic in (*read, *written)},
    }


class Links:
    def __init__(self, node: Any, namespace: str) -> None:
        """`node` is the one that feeds, or checks, the graph in `namespace`."""
        self._node, self._namespace = node, namespace
        self.reports: dict[str, dict[str, str]] = {}
        """The values that each node has last reported."""
        self._created, self._changed = monotonic(), inf
        self._known: dict[str, str] = {}
        self._subscription = listen_to_reports(node, namespace, self._note)

    def close(self) -> None:
        self._node.destroy_subscription(self._subscription)

    def missing(self, nodes: Collection[str]) -> list[str]:
        """Returns a phrase for each link of these nodes that does not work yet."""
        return [f"{name} {lack}" for name in sorted(nodes) for lack in self._lacks(name)]

    def has_settled(self, nodes: Collection[str]) -> bool:
        """Whether listeners that send no report, such as RViz, have had the time to be found.

        Nothing tells of a process that has not been discovered, so this can only go by time.
        It compares the endpoints with those of the previous call, and must be polled.
        """
        topics = {topic for name in nodes for topic in self._digests_of(name)}
        known, now = {topic: _endpoints_digest(self._node, topic) for topic in topics}, monotonic()
        if known != self._known or self._changed == inf:
            self._known, self._changed = known, now
        return now > max(self._created + DISCOVERY, self._changed + _ENDPOINT_DISCOVERY)

    def _note(self, name: str, status: DiagnosticStatus) -> None:
        self.reports[name] = values_of(status)

    def _digests_of(self, name: str) -> dict[str, str]:
        return {
            key.removeprefix(_ENDPOINTS_ON): digest
            for key, digest in self.reports.get(name, {}).items()
            if key.startswith(_ENDPOINTS_ON)
        }

    def _lacks(self, name: str) -> Iterator[str]:
        if name not in self.reports:
            yield "has not reported"
        for topic, digest in self._digests_of(name).items():
            if digest != _endpoints_digest(self._node, topic):
                yield f"has found other peers on {topic}"
            elif _PUBLISHERS_OF + topic in self.reports[name] and self._may_lose(name, topic):
                yield f"does not hear {topic} reliably"

    def _may_lose(self, name: str, topic: str) -> bool:
        """Whether we feed that node a sensor's topic that it still takes as best effort.

        Ego motion may stay best effort, and ROS always takes /clock that way.
        """
        fed = {each.msg_type for each in self._node.publishers if each.topic_name == topic}
        if not fed - _EGO_TYPES or topic == "/clock":
            return False
        reliabilities = {
            each.qos_profile.reliability
            for each in self._node.get_subscriptions_info_by_topic(topic)
            if (each.node_name, each.node_namespace) == (name, self._namespace)
        }
        return reliabilities != {ReliabilityPolicy.RELIABLE}


def _endpoints_digest(node: Any, topic: str) -> str:
    """Counts would not do: two nodes can each have found two subscribers, and not the same two."""
    endpoints = node.get_publishers_info_by_topic(topic) + node.get_subscriptions_info_by_topic(
        topic
    )
    ids = sorted(bytes(each.endpoint_gid) for each in endpoints)
    return f"{zlib.crc32(b''.join(ids)):08x}"
