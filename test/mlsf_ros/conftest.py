"""Real nodes in real processes, on DDS. Each test has a namespace of its own."""

import importlib
import json
import os
import re
import signal
import subprocess
import time
import uuid
from dataclasses import replace
from pathlib import Path

import cv2
import numpy as np
import pytest

from mlsf_core.topology import Topology
from mlsf_core.types import EgoMotion
from mlsf_pipeline.recordings.bags.messages import frame_messages
from mlsf_pipeline.recordings.simulator.drives import DemoDrive
from mlsf_ros.transport import use_dds_profile
from mlsf_tools.cli import main

# Generous, since it is only reached by a test that fails.
PATIENCE = 300


@pytest.fixture(scope="session", autouse=True)
def rclpy(need):
    os.environ["ROS_AUTOMATIC_DISCOVERY_RANGE"] = "LOCALHOST"
    # Parallel workers would hear each other's /tf_static and /diagnostics.
    worker = int(os.environ.get("PYTEST_XDIST_WORKER", "gw0").removeprefix("gw"))
    os.environ["ROS_DOMAIN_ID"] = str(int(os.environ.get("ROS_DOMAIN_ID", "87")) + worker)
    # After a colcon build these must exist: a broken build may not pass by skipping.
    load = importlib.import_module if os.environ.get("MLSF_BUILT") else need
    module = load("rclpy")
    load("mlsf.msg")
    use_dds_profile()  # as the manual asks of drivers
    module.init()
    yield module
    module.try_shutdown()


class Graph:
    def __init__(self, rclpy, folder):
        from ament_index_python import get_package_prefix
        from rclpy.executors import SingleThreadedExecutor

        self.namespace = f"/test_{uuid.uuid4().hex[:8]}"
        self.node = rclpy.create_node("test", namespace=self.namespace)
        self._executor = SingleThreadedExecutor()
        self._executor.add_node(self.node)
        self._executables = Path(get_package_prefix("mlsf")) / "lib" / "mlsf"
        self._log = folder / "processes.log"
        self._log.touch()
        self._processes = []
        self.may_fail = False

    def run(self, *command):
        with self._log.open("a") as log:
            process = subprocess.Popen(
                [str(part) for part in command],
                stdin=subprocess.DEVNULL,
                stdout=log,
                stderr=log,
                start_new_session=True,
            )
        self._processes.append(process)
        return process

    def start(self, executable, within=(), **parameters):
        """`within` is a command that runs it, as `nsenter` does."""
        options = [part for key, value in parameters.items() for part in ("-p", f"{key}:={value}")]
        namespace = f"__ns:={self.namespace}"
        program = self._executables / executable
        return self.run(*within, program, "--ros-args", "-r", namespace, *options)

    def start_topology(self, topology, **parameters):
        nodes = Topology(topology).nodes()
        return {name: self.start(name, topology=topology, **parameters) for name in nodes}

    def play(self, source, topology, faults=None, **parameters):
        """Starts a player and separate nodes at once and in lock step, as the launch file does."""
        parameters |= {"source": source, "lock_step": True} | ({"faults": faults} if faults else {})
        player = self.start("player", topology=topology, **parameters)
        self.start_topology(topology, **parameters)
        assert self.wait_for_exit(player) == 0
        assert not re.search("playing without|may be lost|no alert came", self.log), self.log

    def wait_until_linked(self, nodes):
        """Waits until these nodes and the test have found all of each other's endpoints."""
        from mlsf_ros.links import Links

        links = Links(self.node, self.namespace)
        due = 0.0

        def is_linked():
            nonlocal due
            if time.monotonic() < due:  # Asking after every message would starve the reports.
                return False
            due = time.monotonic() + 0.2
            return not links.missing(nodes)

        self.wait_for(is_linked)
        links.close()

    def reports(self):
        """Returns a dict that fills with what each node has last reported."""
        from mlsf_ros.links import Links

        return Links(self.node, self.namespace).reports

    def record(self, topic):
        """A list that fills with the topic's decoded messages."""
        from mlsf_ros.topics import describe

        received, carried = [], describe(topic)
        self.node.create_subscription(
            carried.types[0],
            topic,
            lambda message: received.append(carried.decode(message)),
            500,
            raw=carried.raw,
        )
        return received

    def wait_for(self, condition, meanwhile=lambda: None, patience=PATIENCE):
        deadline = time.monotonic() + patience
        while not condition():
            assert time.monotonic() < deadline, f"timed out; the processes said:\n{self.log}"
            meanwhile()
            self._executor.spin_once(timeout_sec=0.1)

    def wait_for_exit(self, process):
        self.wait_for(lambda: process.poll() is not None)
        return process.returncode

    @property
    def log(self):
        return self._log.read_text()

    def close(self):
        running = [process for process in self._processes if process.poll() is None]
        for process in running:
            os.killpg(process.pid, signal.SIGINT)
        for process in running:
            try:
                process.wait(30)
            except subprocess.TimeoutExpired:
                os.killpg(process.pid, signal.SIGKILL)
        self._executor.shutdown()
        self.node.destroy_node()


@pytest.fixture
def graph(rclpy, tmp_path):
    graph = Graph(rclpy, tmp_path)
    yield graph
    graph.close()
    assert graph.may_fail or "Traceback" not in graph.log, graph.log
    assert "it is not built for" not in graph.log, graph.log  # a kernel that the build missed


class Drivers:
    """A LiDAR, a camera and an odometer that stand still in the simulated drive's first frame."""

    def __init__(self, node, frame, rig):
        from mlsf_ros.topics import describe

        self.silent = set()
        self.period = 0.5  # leaves a busy test machine time for a frame
        self._frame, self._rig, self._due = replace(frame, ego=EgoMotion((0.0, 0.0))), rig, 0.0
        self._rng = np.random.default_rng(0)
        self._publishers = {
            topic: node.create_publisher(describe(topic).types[0], topic, 5)
            for topic in ("points", "twist", "image_02/image", "image_02/camera_info")
        }

    def __call__(self):
        """Publishes a frame if one is due."""
        if time.monotonic() < self._due:
            return
        self._due, stamp = time.monotonic() + self.period, time.time_ns()
        images = {
            name: replace(image, stamp=stamp, pixels=self._noisy(image.pixels))
            for name, image in self._frame.images.items()
        }
        for message in frame_messages(replace(self._frame, stamp=stamp, images=images), self._rig):
            if message.topic not in self.silent:
                self._publishers[message.topic].publish(message.data)

    def blind(self):
        self._frame = replace(self._frame, scan=self._frame.scan[:0])

    def _noisy(self, pixels):
        """An image that repeated exactly would be diagnosed as frozen."""
        return cv2.add(pixels, self._rng.integers(0, 2, pixels.shape, np.uint8))


@pytest.fixture(scope="session")
def frame():
    return next(DemoDrive().frames(["image_02"]))


@pytest.fixture
def drivers(graph, frame, rig):
    return Drivers(graph.node, frame, rig)


def succeed(*arguments):
    with pytest.raises(SystemExit) as stop:
        main([str(argument) for argument in arguments])
    assert stop.value.code == 0


@pytest.fixture(scope="session")
def demo_bag(tmp_path_factory):
    bag = tmp_path_factory.mktemp("bags") / "demo"
    succeed("convert", "demo", bag, "--cameras", "main")
    return bag


@pytest.fixture(scope="session")
def clip_bag(tmp_path_factory, clip):
    bag = tmp_path_factory.mktemp("bags") / "clip"
    succeed("convert", clip, bag)
    return bag


@pytest.fixture
def assert_as_replayed(graph, tmp_path):
    """Holds a live graph's alerts and tracks against those of `mlsf replay`."""

    def compare(alerts, tracks, source, *options):
        succeed("replay", source, "--out", tmp_path / "replay", *options)
        lines = (tmp_path / "replay" / "frames.jsonl").read_text().splitlines()
        end = pytest.approx(json.loads(lines[-1])["stamp"], abs=1e-5)
        graph.wait_for(lambda: all(got and got[-1].stamp / 1e9 == end for got in (alerts, tracks)))
        first_alerts = {alert.stamp: alert for alert in reversed(alerts)}  # the rest are heartbeats
        assert len(tracks) == len(lines)
        assert any(frame.items for frame in tracks)
        for live, replayed in zip(tracks, map(json.loads, lines), strict=True):
            alert = first_alerts[live.stamp]
            assert live.stamp / 1e9 == pytest.approx(replayed["stamp"], abs=1e-5)
            assert alert.level.name == replayed["alert"]["level"]
            assert alert.reason == replayed["alert"]["reason"]
            for item, expected in zip(live.items, replayed["objects"], strict=True):
                assert (item.id, item.label) == (expected["id"], expected["label"])
                assert item.position == pytest.approx(expected["position"], abs=0.01)
                assert item.size == pytest.approx(expected["size"], abs=0.01)
                assert item.velocity == pytest.approx(expected["velocity"], abs=0.01)

    return compare


@pytest.fixture
def patient_config(tmp_path):
    """For tests with drivers of their own, so that a busy machine changes no result."""
    path = tmp_path / "patient.yaml"
    path.write_text("sync: {timeout: 30}\nheartbeat: {stale_after: 120}\n")
    return path
