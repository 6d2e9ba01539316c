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
    from rclpy.executors import SingleThreadedExecutor

    from mlsf_ros.links import Links
    from mlsf_ros.status import listen_to_reports

    links, name, heard = Links(graph.node, stage.get_namespace()), stage.get_name(), []
    listen_to_reports(graph.node, stage.get_namespace(), lambda sender, _: heard.append(sender))
    executor = SingleThreadedExecutor()
    executor.add_node(stage)

    def lacks(after=0):
        wanted = heard.count(name) + after
        graph.wait_for(lambda: heard.count(name) >= wanted, lambda: executor.spin_once(0.05))
        return [phrase.removeprefix(f"{name} ") for phrase in links.missing([name])]

    yield lacks
    executor.shutdown()


def test_a_node_that_has_not_reported_is_waited_for(missing):
    assert missing() == ["has not reported"]
    assert missing(after=2) == []


def test_a_subscriber_is_waited_for_until_the_publisher_has_found_it(graph, missing):
    missing(after=2)
    graph.record("clusters")
    assert missing() == [f"has found other peers on {graph.namespace}/clusters"]
    assert missing(after=2) == []


def test_as_many_subscribers_are_not_taken_for_the_same_ones(graph, missing):
    graph.record("clusters")
    assert missing(after=2) == []
    graph.node.destroy_subscription(list(graph.node.subscriptions)[-1])
    graph.record("clusters")
    assert missing() == [f"has found other peers on {graph.namespace}/clusters"]


def test_a_sensor_is_waited_for_until_its_subscription_is_reliable(graph, missing):
    from sensor_msgs.msg import PointCloud2

    points = f"{graph.namespace}/points"
    missing(after=2)
    graph.node.create_publisher(PointCloud2, points, 10)
    assert missing() == [f"has found other peers on {points}"]
    graph.wait_for(lambda: not missing(after=1))
    readers = graph.node.get_subscriptions_info_by_topic(points)
    assert [reader.qos_profile.reliability.name for reader in readers] == ["RELIABLE"]


def test_a_subscription_that_stays_best_effort_is_named(graph, missing):
    from rclpy.qos import qos_profile_sensor_data
    from sensor_msgs.msg import PointCloud2

    graph.node.create_publisher(PointCloud2, "points", qos_profile_sensor_data)
    assert missing(after=2) == [f"does not hear {graph.namespace}/points reliably"]
