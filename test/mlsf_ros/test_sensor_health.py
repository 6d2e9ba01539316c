"""The sensor monitor in a live graph."""

import json
import shutil
import time

import pytest

from mlsf_core.health import EgoHealth, LidarHealth, SensorHealth
from mlsf_core.types import SECOND, EgoMotion, HealthStatus, Level


@pytest.mark.parametrize(
    "lidar", [None, LidarHealth(), LidarHealth(HealthStatus.DEGRADED, "fog", 15.5)]
)
@pytest.mark.parametrize("velocity", [None, (3.0, 0.25)])
def test_health_crosses_a_link_unchanged(lidar, velocity):
    from mlsf_ros.messages.conversions import read_sensor_health, sensor_health_message

    ego = EgoHealth(HealthStatus.DEGRADED, "no odometer", EgoMotion(velocity, 0.5, "scenery"), True)
    health = SensorHealth(7 * SECOND, -SECOND, lidar, ego)
    received = read_sensor_health(sensor_health_message(health))
    assert (received, received.ego.motion.source) == (health, "scenery")


@pytest.mark.parametrize("topology", [pytest.param("ocsf", marks=pytest.mark.thorough), "odsf"])
def test_injected_faults_are_diagnosed_live_as_in_a_replay(
    graph, clip_bag, assert_as_replayed, tmp_path, topology
):
    faults = "ego:zero@2-4,lidar:frozen@6-7,lidar:fog@9-11"
    alerts, tracks, health = (graph.record(t) for t in ("alert", "tracks", "sensor_health"))
    graph.play(clip_bag, topology, faults)

    assert_as_replayed(alerts, tracks, clip_bag, "--topology", topology, "--faults", faults)
    lines = (tmp_path / "replay" / "frames.jsonl").read_text().splitlines()
    graph.wait_for(lambda: len(health) >= len(lines))
    for live, line in zip(health, lines, strict=True):
        replayed = {name: each["cause"] for name, each in json.loads(line)["sensors"].items()}
        assert {name: each.cause for name, each in live.sensors.items()} == replayed
    assert [health[n].lidar.status for n in (5, 7, 11)] == [
        HealthStatus.OK,
        HealthStatus.FAILED,
        HealthStatus.DEGRADED,
    ]
    assert "ego motion DEGRADED: the speed reads zero" in graph.log
    assert "set use_sim_time:=true" in graph.log


def test_the_doctor_names_a_blind_lidar(graph, drivers):
    health = graph.record("sensor_health")
    drivers.blind()
    graph.start("perception", topology="lidar")
    graph.wait_for(lambda: health, meanwhile=drivers)
    doctor = graph.run(shutil.which("mlsf"), "doctor", "--live", "--namespace", graph.namespace)
    graph.wait_for(lambda: doctor.poll() is not None, meanwhile=drivers)
    assert doctor.returncode == 1
    assert f"{graph.namespace}/lidar: LiDAR FAILED: no returns" in " ".join(graph.log.split())


def test_a_graph_of_the_other_nodes_alone_works_unchecked(graph, drivers, patient_config):
    tracks = graph.record("tracks")
    for name in ("clusterer", "tracker"):
        graph.start(name, topology="lidar", config=patient_config)
    graph.wait_for(lambda: tracks and tracks[-1].items and tracks[-1].ego.velocity, drivers)


def test_a_stage_that_has_the_monitors_verdict_does_not_wait_for_the_odometer(graph):
    from mlsf.msg import Object3DArray, SensorHealthArray

    tracks = graph.record("tracks")
    inputs = {"sensor_health": SensorHealthArray, "clusters": Object3DArray}
    publishers = {kind: graph.node.create_publisher(kind, t, 10) for t, kind in inputs.items()}
    graph.start("tracker", topology="lidar", **{"sync.timeout": 1e6})

    def publish():
        stamp = graph.node.get_clock().now().to_msg()
        for kind, publisher in publishers.items():
            message = kind()
            message.header.stamp = stamp
            publisher.publish(message)

    graph.wait_for(lambda: tracks, publish)


def test_old_data_is_neither_safe_nor_valid_for_long(graph):
    from mlsf.msg import Alert, Object3D, Object3DArray

    alerts, road = [], Object3DArray(sensors=Object3D.CAMERA | Object3D.LIDAR)
    graph.node.create_subscription(Alert, "alert", alerts.append, 10)
    publisher = graph.node.create_publisher(Object3DArray, "tracks", 10)
    graph.start("eba", **{"heartbeat.stale_after": 2.0})

    def publish(stamp):
        road.header.stamp.sec, road.header.stamp.nanosec = divmod(stamp, SECOND)
        publisher.publish(road)
        return stamp

    graph.wait_for(
        lambda: alerts and alerts[-1].level == Level.SAFE, lambda: publish(time.time_ns())
    )
    assert alerts[-1].valid_for.sec >= 1
    crawling = iter(range(publish(time.time_ns()) + 1, 2**63))
    graph.wait_for(lambda: "s old" in alerts[-1].reason, lambda: publish(next(crawling)))
    assert (alerts[-1].level, alerts[-1].valid_for.sec) == (Level.UNAVAILABLE, 0)
