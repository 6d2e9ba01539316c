import os
import re
import runpy
import shutil
import signal

import pytest
import yaml

from calibration.transforms import vehicle_frame
from mlsf_core.files import resource
from mlsf_core.topology import Topology
from mlsf_core.types import Level
from mlsf_pipeline.recordings.simulator.drives import DemoDrive
from mlsf_ros.graph_setup import GraphOptions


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
def test_a_launch_file_plays_the_demo_to_a_brake(ros2, graph, file, arguments, nodes):
    alerts = graph.record("alert")
    shared = [f"namespace:={graph.namespace}", "lock_step:=true"]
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
    assert len({alert.stamp for alert in alerts if alert.stamp}) == len(DemoDrive())
    assert "process has died" not in graph.log


@pytest.mark.parametrize(
    ("file", "argument", "named"),
    [
        ("perception", "source:=0005", "error: 0005: no such drive or bag"),
        ("perception", "config:=missing.yaml", "missing.yaml"),
        ("perception", "rate:=fast", "rate: 'fast' is not a number"),
        ("perception", "rate:=0", "rate"),
        ("perception", "loop:=yes", '"loop"'),
        ("perception", "namespace:=my-car", "namespace: "),
        ("ocsf", "sorce:=demo", "sorce: no such argument; did you mean source?"),
        ("odsf", "topology:=ocsf", "topology: this file sets odsf"),
    ],
)
def test_a_wrong_argument_is_named_and_fails_the_launch(ros2, graph, file, argument, named):
    launch = ros2("launch", "mlsf", f"{file}.launch.py", f"namespace:={graph.namespace}", argument)
    assert_fails_cleanly(graph, launch)
    assert named in graph.log


def test_rviz_that_is_missing_or_has_no_screen_fails_the_launch(ros2, graph, monkeypatch):
    monkeypatch.setenv("QT_QPA_PLATFORM", "xcb")
    monkeypatch.delenv("DISPLAY", raising=False)
    arguments = (f"namespace:={graph.namespace}", "topology:=lidar", "rviz:=true")
    assert_fails_cleanly(graph, ros2("launch", "mlsf", "perception.launch.py", *arguments))
    assert re.search("rviz2 is missing|RViz has failed", graph.log)


def assert_fails_cleanly(graph, launch):
    assert graph.wait_for_exit(launch) == 1
    with pytest.raises(ProcessLookupError):  # nothing is left of its process group
        os.killpg(launch.pid, 0)


def test_a_file_that_includes_ours_may_have_arguments_of_its_own(ros2, graph, tmp_path):
    ours = resource("launch/perception.launch.py")
    own = tmp_path / "perception.launch.py"
    own.write_text(
        "from launch import LaunchDescription, actions\n"
        "def generate_launch_description():\n"
        f"    return LaunchDescription([actions.IncludeLaunchDescription({str(ours)!r})])\n"
    )
    alerts = graph.record("alert")
    ros2("launch", own, f"namespace:={graph.namespace}", "topology:=lidar", "robot:=mine")
    graph.wait_for(lambda: alerts)
    assert alerts[0].level is Level.UNAVAILABLE


def test_a_topologys_file_shows_its_topology(ros2, graph):
    assert graph.wait_for_exit(ros2("launch", "mlsf", "odsf.launch.py", "--show-args")) == 0
    assert re.search(r"'topology':[^(]*\(default: 'odsf'\)", graph.log)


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
    from mlsf_ros.topics import describe

    layout = yaml.safe_load(resource("rviz/perception.rviz").read_text())["Visualization Manager"]
    displays = [each for each in layout["Displays"] if "Topic" in each]
    shown = {each["Topic"]["Value"]: each["Class"].rpartition("/")[2] for each in displays}
    assert set(shown) == {"/mlsf/points", "/mlsf/markers", "/mlsf/annotated", "/mlsf/depth_map"}
    assert layout["Global Options"]["Fixed Frame"] == vehicle_frame("/mlsf")
    assert shown == {topic: describe(topic).types[0].__name__ for topic in shown}
