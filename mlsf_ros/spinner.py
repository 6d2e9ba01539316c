"""Runs one node's callbacks.

rclpy's executors wrap every wait and every message in a millisecond of Python, which over a graph
adds up to more than its stages cost. This waits for messages and timers itself, and leaves to an
executor only what is rare: parameter services and QoS events.
"""

from collections.abc import Callable
from time import monotonic
from typing import Any

from rclpy.executors import SingleThreadedExecutor
from rclpy.impl.implementation_singleton import rclpy_implementation

from mlsf_core.types import SECOND
from mlsf_ros.node import StageNode

_STOP_CHECK = SECOND // 2
_EVENT_CHECK = 5.0


def spin(node: StageNode, running: Callable[[], bool]) -> None:
    executor, events_due = SingleThreadedExecutor(context=node.context), 0.0
    executor.add_node(node)
    while running():
        ready = _wait(node).get_ready_entities
        if subscriptions := ready("subscription"):
            node.fetch([s for s in node.subscriptions if s.handle.pointer in subscriptions])
        if guards := ready("guard_condition"):
            for guard in [g for g in node.guards if g.handle.pointer in guards]:
                guard.callback()
        for timer in list(node.timers):
            if timer.handle.is_timer_ready():
                timer.handle.call_timer()
                timer.callback()
        if ready("service") or monotonic() > events_due:
            executor.spin_once(timeout_sec=0)
            events_due = monotonic() + _EVENT_CHECK


def _wait(node: StageNode) -> Any:
    """Until something is ready. Returns the wait set."""
    subscriptions, guards, timers, services = map(
        _handles, (node.subscriptions, node.guards, node.timers, node.services)
    )
    counts = (len(subscriptions), len(guards), len(timers), 0, len(services), 0)
    wait_set = rclpy_implementation.WaitSet(*counts, node.context.handle)
    wait_set.clear_entities()
    for handle in subscriptions:
        wait_set.add_subscription(handle)
    for handle in guards:
        wait_set.add_guard_condition(handle)
    for handle in timers:
        wait_set.add_timer(handle)
    for handle in services:
        wait_set.add_service(handle)
    wait_set.wait(_STOP_CHECK)
    return wait_set


def _handles(entities: Any) -> list[Any]:
    return [entity.handle for entity in entities]
