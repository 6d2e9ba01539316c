"""The program that the fused benchmark emulates: the offline pipeline, then the fused graph.

DDS does not cross the emulator. So the drivers share the graph's ROS context, and what they cost by
themselves is taken off.
"""

import json
import os
import pickle
import signal
import sys
import time
from collections.abc import Callable, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from pathlib import Path
from typing import Any

import rclpy

from mlsf_core.allocator import reuse_memory
from mlsf_core.topology import COMPOSED
from mlsf_core.types import Stamp
from mlsf_pipeline.pipeline import Pipeline
from mlsf_pipeline.recordings.bags.writer import Serialised, frame_messages
from mlsf_ros import runner
from mlsf_ros.messages.objects import unpack_stamp
from mlsf_ros.topics import describe
from mlsf_tools.benchmarks.emulated.emulator import instructions
from mlsf_tools.benchmarks.emulated.taped_network import taped_network
from mlsf_tools.benchmarks.timing import one_thread

# For the graph's inputs to turn reliable; over which its idling is counted; for an alert, s.
_SETTLING, _IDLING, _PATIENCE = 4.0, 5.0, 60.0
_POLL = 0.1


def main(folder: Path, namespace: str) -> None:
    """Reads its job from `folder`, and writes the millions of instructions there."""
    reuse_memory()
    rig, config, topology, frames, tape = pickle.loads((folder / "job").read_bytes())
    messages = {frame.stamp: list(frame_messages(frame, rig)) for frame in frames}
    with taped_network(tape), one_thread(), ThreadPoolExecutor(1) as beside:
        pipeline = Pipeline(rig, config, topology)
        offline = [_count(partial(pipeline.step, frame))[0] for frame in frames]
        live = beside.submit(_drive, messages, namespace)
        live.add_done_callback(lambda _: os.kill(os.getpid(), signal.SIGINT))
        if status := runner.main(COMPOSED):
            os._exit(status)
    (folder / "counts").write_text(json.dumps({"offline": offline, **live.result()}))


def _drive(frames: Mapping[Stamp, Sequence[Serialised]], namespace: str) -> dict[str, Any]:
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
    millions, seconds = _count(partial(time.sleep, _IDLING))
    idle, fused = millions / seconds, []

    def play(stamp: Stamp) -> None:
        _publish(heard, frames[stamp])
        _await_alert(alerts, stamp)

    for stamp, frame in frames.items():
        drivers, whole = _count(partial(_publish, unheard, frame)), _count(partial(play, stamp))
        # An emulated frame lasts longer, and would be charged with more than its timers.
        fused.append(whole[0] - drivers[0] - idle * (whole[1] - drivers[1]))
    return {"fused": fused, "idle": idle}


def _publish(publishers: Mapping[str, Any], frame: Sequence[Serialised]) -> None:
    for message in frame:
        publishers[message.topic].publish(message.data)


def _await_alert(subscription: Any, stamp: Stamp) -> None:
    """Polls, since an executor would cost as much as the graph's own plumbing."""
    for _ in range(round(_PATIENCE / _POLL)):
        taken = subscription.handle.take_message(subscription.msg_type, True)
        time.sleep(_POLL)  # also for what the graph does after its alert
        if taken and unpack_stamp(taken[0]) == stamp:
            return
    raise TimeoutError("no alert came")


def _count(work: Callable[[], object]) -> tuple[float, float]:
    """The whole process's millions of instructions meanwhile, and the seconds."""
    start, before = time.monotonic(), instructions()
    work()
    return (instructions() - before) / 1e6, time.monotonic() - start


if __name__ == "__main__":
    main(Path(sys.argv[1]), sys.argv[2])
