"""Sensors with clocks of their own in a live graph."""

import time
from dataclasses import replace

import pytest

from mlsf_core.types import SECOND, EgoMotion
from mlsf_pipeline.recordings.bags.messages import frame_messages


def test_an_unstamped_lidar_and_an_odometer_that_is_ahead_are_corrected(graph, frame, rig):
    from mlsf_ros.topics import describe

    outputs = {
        t: graph.node.create_publisher(describe(t).types[0], t, 5) for t in ("points", "twist")
    }
    frame = replace(frame, scan=frame.scan[::20], images={}, ego=EgoMotion((3.0, 0.0)))

    def publish():
        for topic, stamp in (("twist", time.time_ns() + 37 * SECOND), ("points", 0)):
            (data,) = (
                m.data for m in frame_messages(replace(frame, stamp=stamp), rig) if m.topic == topic
            )
            outputs[topic].publish(data)
        time.sleep(0.05)

    health = graph.record("sensor_health")
    clocks = f"{graph.namespace}/points=receipt,{graph.namespace}/twist=-37"
    # The scans stand still, so a monitor that checked them would soon overrule the odometer.
    settings = {"sync.clocks": clocks, "sensor_monitor.checks": False}
    graph.start("sensor_monitor", topology="lidar", **settings)
    graph.wait_for(lambda: sum(h.ego.motion.velocity == (3, 0) for h in health) > 2, publish)
    assert health[-1].stamp / SECOND == pytest.approx(time.time(), abs=20)
