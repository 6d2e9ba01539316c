"""What killed processes leave in /dev/shm, and whose it is."""

import os
import sys
from pathlib import Path

import pytest

# It names its largest segment: discovery on this computer alone adds a small one.
DRIVER = """
import glob, os, rclpy, signal
rclpy.init()
node = rclpy.create_node("driver")
own = [name for name in map(os.path.realpath, glob.glob("/proc/self/fd/*")) if name.endswith("_el")]
segment = max((name.removesuffix("_el") for name in own), key=os.path.getsize)
os.utime(f"{segment}_el", (0, 0))  # a segment is left alone in its first seconds
print(f"{os.getpid()} has {segment} now", flush=True)
signal.signal(signal.SIGINT, lambda *_: None)
signal.pause()
node.destroy_node()
"""


def start_driver(graph):
    process = graph.run(sys.executable, "-c", DRIVER)
    words = f"{process.pid} has "
    graph.wait_for(lambda: " now" in graph.log.partition(words)[2] or process.poll())
    return process, Path(graph.log.partition(words)[2].split()[0])


def files_of(segment):
    return list(segment.parent.glob(f"{segment.name}*"))


def test_a_start_removes_the_segments_of_killed_processes_and_no_others(graph):
    (killed, left), (_, used) = start_driver(graph), start_driver(graph)
    assert len(files_of(left)) == 2
    killed.kill()
    killed.wait()
    alerts = graph.record("alert")
    graph.start("eba")
    graph.wait_for(lambda: alerts)
    assert (len(files_of(left)), len(files_of(used))) == (0, 2)


@pytest.mark.skipif(os.geteuid(), reason="only root can give a file to another user")
def test_the_doctor_names_another_user_of_shared_memory(graph, mlsf):
    _, segment = start_driver(graph)
    assert "user 4321" not in mlsf("doctor").out
    os.chown(f"{segment}_el", 4321, -1)
    assert "user 4321 runs ROS 2 nodes" in mlsf("doctor").out
