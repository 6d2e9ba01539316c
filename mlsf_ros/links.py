"""Tells from the nodes' reports whether a first frame would get through their graph.

DDS connects each pair of processes on its own, some of them seconds late, and what is published
before then is lost. That one process sees a link does not mean that both of its ends do.
"""

from collections.abc import Collection, Iterator
from typing import Any

from rclpy.qos import ReliabilityPolicy

from mlsf_ros.status import PUBLISHERS_OF, SUBSCRIBERS_OF
from mlsf_ros.topics import EGO_TOPICS, describe

# The types of ego motion, which may stay best effort.
_SAMPLED = {kind for topic in EGO_TOPICS for kind in describe(topic).types}

# Longer than the 20 s for which Fast DDS still counts a process that was killed, s.
LONGEST_CONNECTING = 30.0


def running_nodes(node: Any, namespace: str) -> set[str]:
    """As far as `node` has found them."""
    return {name for name, space in node.get_node_names_and_namespaces() if space == namespace}


class Links:
    def __init__(self, node: Any, namespace: str) -> None:
        """`node` is the one that feeds the graph in `namespace`."""
        self._node, self._namespace = node, namespace
        self.reports: dict[str, dict[str, str]] = {}
        """The values that each node last reported."""

    def note(self, message: Any) -> None:
        """Takes what /diagnostics carries."""
        for status in message.status:
            namespace, _, name = status.name.rpartition("/")
            if (namespace or "/") == self._namespace:
                self.reports[name] = {pair.key: pair.value for pair in status.values}

    def missing(self, nodes: Collection[str]) -> list[str]:
        """A phrase for each link of these nodes that does not work yet."""
        return [f"{name} {lack}" for name in sorted(nodes) for lack in self._lacks(name)]

    def _lacks(self, name: str) -> Iterator[str]:
        if name not in self.reports:
            yield "has not reported"
            return
        for topic, count in self._counts(name, SUBSCRIBERS_OF):
            if count < self._node.count_subscribers(topic):
                yield f"lacks a subscriber of {topic}"
        for topic, count in self._counts(name, PUBLISHERS_OF):
            if count < self._node.count_publishers(topic) or not self._is_subscribed(name, topic):
                yield f"does not hear {topic}"

    def _counts(self, name: str, prefix: str) -> Iterator[tuple[str, int]]:
        for key, value in self.reports[name].items():
            if key.startswith(prefix):
                yield key.removeprefix(prefix), int(value)

    def _is_subscribed(self, name: str, topic: str) -> bool:
        """To what we feed it, reliably: a sensor's input starts as best effort."""
        choices = {
            each.qos_profile.reliability
            for each in self._node.get_subscriptions_info_by_topic(topic)
            if (each.node_name, each.node_namespace) == (name, self._namespace)
        }
        fed = {each.msg_type for each in self._node.publishers if each.topic_name == topic}
        if fed - _SAMPLED and topic != "/clock":  # which ROS always takes as best effort
            return choices == {ReliabilityPolicy.RELIABLE}
        return bool(choices)
