"""ODSF on three computers, each a network namespace with shared memory of its own."""

import json
import re
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

SENSORS = {"centre": [], "lidar": ["points", "twist"], "camera": ["image_02/image"]}
ISOLATED = ("unshare", "--net", "--mount", "sh", "-c")
OWN_MEMORY = "mount -t tmpfs shm /dev/shm"


class Computer:
    def __init__(self, graph):
        self.process = graph.run(*ISOLATED, f"{OWN_MEMORY} && exec sleep infinity")
        self.pid = self.process.pid
        graph.wait_for(lambda: Path(f"/proc/{self.pid}/comm").read_text() == "sleep\n")
        self.enter = ("nsenter", "--net", "--mount", "--target", str(self.pid))
        self.ip("link set lo up")

    def ip(self, command):
        return subprocess.check_output([*self.enter, "ip", *command.split()])

    def bytes_sent(self):
        return json.loads(self.ip("-json -statistics link show eth0"))[0]["stats64"]["tx"]["bytes"]


@pytest.fixture
def computers(graph):
    """Joined by a switch that leads nowhere else."""
    tools = all(map(shutil.which, ("ip", "unshare", "nsenter")))
    if not tools or subprocess.run([*ISOLATED, OWN_MEMORY], capture_output=True).returncode:
        pytest.skip("needs iproute2, and the right to make network namespaces")
    switch, computers = Computer(graph), {side: Computer(graph) for side in SENSORS}
    switch.ip("link add switch up type bridge mcast_snooping 0")
    for number, (side, computer) in enumerate(computers.items(), start=1):
        switch.ip(f"link add {side} type veth peer name eth0 netns {computer.pid}")
        switch.ip(f"link set {side} master switch up")
        computer.ip(f"address add 192.0.2.{number}/24 dev eth0")
        computer.ip("link set eth0 up")
        computer.ip("route add default dev eth0")
    yield switch, computers
    for computer in (switch, *computers.values()):
        computer.process.kill()


def test_odsf_spans_three_computers_and_survives_a_cut_link(graph, computers, frame, tmp_path):
    switch, computers = computers
    config = tmp_path / "slow.yaml"
    config.write_text("sync: {timeout: 1.5}\nheartbeat: {stale_after: 4}\n")
    for side, computer in computers.items():
        subnet = ("env", "-u", "ROS_LOCALHOST_ONLY", "ROS_AUTOMATIC_DISCOVERY_RANGE=SUBNET")
        within, script = (*computer.enter, *subnet), Path(__file__).with_name("computer.py")
        graph.start("perception", within, topology="odsf", side=side, config=config)
        graph.run(*within, sys.executable, script, graph.namespace, *SENSORS[side])

    def heard():
        return re.findall(r"heard (?:SAFE|WARN|BRAKE): (.*)", graph.log)

    def until(holds, frames=3):
        start = len(heard())
        graph.wait_for(lambda: sum(map(holds, heard()[start:])) >= frames)

    def has_both(reason):
        return "no camera" not in reason and "no LiDAR" not in reason

    until(has_both)
    before, first = {side: each.bytes_sent() for side, each in computers.items()}, len(heard())
    until(has_both, frames=6)
    frames = len(heard()) - first
    sent = {side: (each.bytes_sent() - before[side]) / frames for side, each in computers.items()}
    assert 0 < sent["camera"] < frame.images["image_02"].pixels.nbytes / 20
    assert 0 < sent["lidar"] < frame.scan.nbytes / 4

    for side, lacking in [("camera", "no camera"), ("lidar", "no LiDAR")]:
        switch.ip(f"link set {side} nomaster")
        until(lambda reason, lacking=lacking: lacking in reason)
        switch.ip(f"link set {side} master switch")
        until(has_both)
