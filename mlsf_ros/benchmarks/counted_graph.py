"""Feeds the fused graph from within its own process, and counts what each frame costs.

DDS does not cross an emulator. So the drivers share the graph's ROS context, and their own cost,
measured on topics that nobody hears, is subtracted.
"""

import time
from collections.abc import Callable, Mapping, Sequence
from functools import partial
from typing import Any

import rclpy

from mlsf_core.types import Stamp
from mlsf_pipeline.recordings.bags.messages import SerialisedMessage
from mlsf_ros.messages.objects import unpack_stamp
from mlsf_ros.topics import describe

Count = Callable[[Callable[[], object]], tuple[float, float]]
"""Runs a function. Returns the whole process's millions of instructions, and the seconds."""

# The time for the graph's inputs to turn reliable, s.
_SETTLING = 4.0
# The time over which the idle graph is counted, s.
_IDLING = 5.0
# The longest wait for an alert, and the period at which it is looked for, s.
_PATIENCE, _POLL = 60.0, 0.1


def count_graph(
    frames: Mapping[Stamp, Sequence[SerialisedMessage]], namespace: str, count: Count
) -> dict[str, Any]:
    """Returns the millions of instructions of each frame, and of an idle second."""
    while not rclpy.ok():
        time.sleep(_POLL)
    node = rclpy.create_node("drivers", use_global_arguments=False)
    topics = {message.topic for frame in frames.values() for message in frame}
    heard, unheard = (
        {t: node.create_publisher(describe(t).types[0], f"{space}/{t}", 1) for t in topics}
        for space in (namespace, f"{namespace}/unheard")
    )
    alerts = node.create_subscription(
        describe("alert").types[0], f"{namespace}/alert", lambda _: None, 1
    )
    _await_alert(alerts, 0)
    time.sleep(_SETTLING)
    millions, seconds = count(partial(time.sleep, _IDLING))
    idle, fused = millions / seconds, []

    def play(stamp: Stamp) -> None:
        _publish(heard, frames[stamp])
        _await_alert(alerts, stamp)

    for stamp, frame in frames.items():
        drivers, whole = count(partial(_publish, unheard, frame)), count(partial(play, stamp))
        # An emulated frame lasts long, and is not charged with the timers that fire meanwhile.
        fused.append(whole[0] - drivers[0] - idle * (whole[1] - drivers[1]))
    return {"fused": fused, "idle": idle}


def _publish(publishers: Mapping[str, Any], frame: Sequence[SerialisedMessage]) -> None:
    for message in frame:
        publishers[message.topic].publish(message.data)


def _await_alert(subscription: Any, stamp: Stamp) -> None:
    """Polls the subscription's handle, since an executor's work would be counted as the graph's."""
    for _ in range(round(_PATIENCE / _POLL)):
        taken = subscription.handle.take_message(subscription.msg_type, True)
        time.sleep(_POLL)  # This also leaves time for what the graph does after its alert.
        if taken and unpack_stamp(taken[0]) == stamp:
            return
    raise TimeoutError("no alert came")
