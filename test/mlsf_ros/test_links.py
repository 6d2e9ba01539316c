"""What a player waits for. The nodes share this process, so all of their links exist at once."""

import pytest


@pytest.fixture
def stage(rclpy, graph):
    """A node that reads `points` and writes `clusters`, both in the test's namespace."""
    from mlsf_ros.node import StageNode

    node = StageNode(f"stage_{graph.namespace[1:]}")
    node.renamed = {topic: f"{graph.namespace}/{topic}" for topic in ("points", "clusters")}
    node.listen("points", lambda cloud: None)
    node.output("clusters")
    yield node
    node.destroy_node()


@pytest.fixture
def missing(graph, stage):
    """Returns what the stage lacks. It runs, and so reports anew, only for `after` reports."""
    from diagnostic_msgs.msg import DiagnosticArray

    from mlsf_ros.links import Links
    from mlsf_ros.spinner import spin

    links, name, heard = Links(graph.node, stage.get_namespace()), stage.get_name(), []

    def note(array):
        links.note(array)
        heard.extend(status for status in array.status if status.name.endswith(name))

    graph.node.create_subscription(DiagnosticArray, "/diagnostics", note, 50)

    def run_briefly():
        turns = iter([True, False])
        spin(stage, lambda: next(turns))

    def lacks(after=0):
        wanted = len(heard) + after
        graph.wait_for(lambda: len(heard) >= wanted, meanwhile=run_briefly)
        return [phrase.removeprefix(f"{name} ") for phrase in links.missing([name])]

    return lacks


def test_a_node_that_has_not_reported_is_waited_for(missing):
    assert missing() == ["has not reported"]
    assert missing(after=1) == []


def test_a_subscriber_is_waited_for_until_the_publisher_has_found_it(graph, missing):
    missing(after=2)
    graph.record("clusters")
    assert missing() == [f"lacks a subscriber of {graph.namespace}/clusters"]
    assert missing(after=2) == []


def test_a_sensor_is_waited_for_until_its_subscription_is_reliable(graph, missing):
    from sensor_msgs.msg import PointCloud2

    points = f"{graph.namespace}/points"
    missing(after=2)
    graph.node.create_publisher(PointCloud2, points, 10)
    assert missing() == [f"does not hear {points}"]
    graph.wait_for(lambda: not missing(after=1))
    readers = graph.node.get_subscriptions_info_by_topic(points)
    assert [reader.qos_profile.reliability.name for reader in readers] == ["RELIABLE"]


def test_a_subscription_that_stays_best_effort_is_named(graph, missing):
    from rclpy.qos import qos_profile_sensor_data
    from sensor_msgs.msg import PointCloud2

    graph.node.create_publisher(PointCloud2, "points", qos_profile_sensor_data)
    assert missing(after=2) == [f"does not hear {graph.namespace}/points"]
