"""The program that the fused benchmark emulates: the offline pipeline, then the fused graph."""

import json
import os
import pickle
import signal
import sys
import time
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from pathlib import Path

from mlsf_core.allocator import reuse_memory
from mlsf_core.topology import COMPOSED
from mlsf_pipeline.pipeline import Pipeline
from mlsf_pipeline.recordings.bags.messages import frame_messages
from mlsf_ros import runner
from mlsf_ros.benchmarks.counted_graph import count_graph
from mlsf_tools.benchmarks.emulated.emulator import instructions
from mlsf_tools.benchmarks.emulated.taped_network import taped_network
from mlsf_tools.benchmarks.timing import one_thread


def main(folder: Path, namespace: str) -> None:
    """Reads its job from `folder`, and writes the millions of instructions there."""
    reuse_memory()
    rig, config, topology, frames, tape = pickle.loads((folder / "job").read_bytes())
    messages = {frame.stamp: list(frame_messages(frame, rig)) for frame in frames}
    with taped_network(tape), one_thread(), ThreadPoolExecutor(1) as beside:
        pipeline = Pipeline(rig, config, topology)
        offline = [_count(partial(pipeline.step, frame))[0] for frame in frames]
        live = beside.submit(count_graph, messages, namespace, _count)
        live.add_done_callback(lambda _: os.kill(os.getpid(), signal.SIGINT))
        if status := runner.main(COMPOSED):
            os._exit(status)
    (folder / "counts").write_text(json.dumps({"offline": offline, **live.result()}))


def _count(work: Callable[[], object]) -> tuple[float, float]:
    """Returns the whole process's millions of instructions during `work`, and the seconds."""
    start, before = time.monotonic(), instructions()
    work()
    return (instructions() - before) / 1e6, time.monotonic() - start


if __name__ == "__main__":
    main(Path(sys.argv[1]), sys.argv[2])
