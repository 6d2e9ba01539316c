import os
import re
import runpy
import shutil
import signal

import pytest
import yaml

from mlsf_core.resources import resource
from mlsf_core.topology import Topology
from mlsf_core.types import Level
from mlsf_pipeline.graph_options import GraphOptions


@pytest.fixture
def ros2(need, graph):
    need("ros2launch")
    return lambda *arguments: graph.run(shutil.which("ros2"), *arguments)


@pytest.mark.parametrize(
    ("file", "arguments", "nodes"),
    [
        ("perception.launch.py", ["topology:=odsf", "composed:=true"], Topology.ODSF),
        ("ocsf.launch.py", ["use_sim_time:=true"], Topology.OCSF),
        ("odsf.launch.py", [], Topology.ODSF),
    ],
)
def test_a_launch_file_plays_the_demo_to_a_brake(
    ros2, graph, patient_config, file, arguments, nodes
):
    alerts = graph.record("alert")
    shared = [f"namespace:={graph.namespace}", f"config:={patient_config}", "lock_step:=true"]
    launch = ros2("launch", "mlsf", file, "source:=demo", *shared, *arguments)

    graph.wait_for(lambda: alerts and alerts[-1].level is Level.SAFE)
    running = graph.node.get_node_names_and_namespaces()
    assert {name for name, space in running if space == graph.namespace} == {
        *nodes.nodes(),
        *("visualiser", "player", "test"),
        *(["perception"] if "composed:=true" in arguments else []),
    }
    assert graph.wait_for_exit(launch) == 0
    assert alerts[-1].level is Level.BRAKE
    assert "process has died" not in graph.log


def test_a_bad_source_ends_the_launch_with_its_name(ros2, graph):
    arguments = (f"namespace:={graph.namespace}", "source:=0005", "topology:=lidar")
    graph.wait_for_exit(ros2("launch", "mlsf", "perception.launch.py", *arguments))
    assert "error: 0005: no such drive or bag" in graph.log


def test_launch_respawns_a_node_that_dies(ros2, graph):
    ros2(
        "launch", "mlsf", "perception.launch.py", f"namespace:={graph.namespace}", "topology:=lidar"
    )

    def started():
        return re.findall(r"\[eba-\d+\]: process started with pid \[(\d+)\]", graph.log)

    alerts = graph.record("alert")
    graph.wait_for(lambda: alerts and started())
    os.kill(int(started()[0]), signal.SIGKILL)
    graph.wait_for(lambda: len(started()) == 2)
    alerts.clear()
    graph.wait_for(lambda: len(alerts) > 3)


def test_ros2_run_starts_the_graph_without_the_launch_system(ros2, graph):
    alerts = graph.record("alert")
    ros2("run", "mlsf", "perception", "--ros-args", "-r", f"__ns:={graph.namespace}")
    graph.wait_for(lambda: alerts)
    assert alerts[0].level is Level.UNAVAILABLE


def test_every_shared_parameter_is_a_launch_argument_with_its_default(need):
    need("launch_ros")
    declared = runpy.run_path(str(resource("launch/perception.launch.py")))["PARAMETERS"]
    defaults = {name: default for name, (default, _) in declared.items()}
    assert defaults == {**GraphOptions().model_dump(mode="json"), "use_sim_time": False}


def test_the_rviz_layout_shows_topics_of_the_types_that_the_graph_has():
    from mlsf_core.ros.topics import describe

    layout = yaml.safe_load(resource("rviz/perception.rviz").read_text())["Visualization Manager"]
    shown = {d["Topic"]["Value"]: d["Class"].rpartition("/")[2] for d in layout["Displays"]}
    assert set(shown) == {"/mlsf/points", "/mlsf/markers", "/mlsf/annotated"}
    assert shown == {topic: describe(topic).types[0].__name__ for topic in shown}
