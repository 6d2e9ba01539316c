"""Stands in for a computer's drivers, or with no arguments prints the alerts that it hears.

Usage: computer.py NAMESPACE [TOPIC...]
"""

import signal
import sys
import time
from dataclasses import replace

import cv2
import numpy as np
import rclpy

from mlsf_core.types import SECOND, EgoMotion, Image
from mlsf_pipeline.recordings.bags.messages import frame_messages
from mlsf_pipeline.recordings.simulator.drives import DemoDrive
from mlsf_ros.topics import describe
from mlsf_ros.transport import use_dds_profile

PERIOD = SECOND // 2


def drive(node, topics):
    """Stamps are multiples of the period, so that all computers' sensors fire together."""
    demo = DemoDrive()
    frame = replace(next(demo.frames(["image_02"])), ego=EgoMotion((0.0, 0.0)))
    pixels, rng = frame.images["image_02"].pixels, np.random.default_rng(0)
    publishers = {t: node.create_publisher(describe(t).types[0], t, 5) for t in topics}
    while True:
        stamp = (time.time_ns() // PERIOD + 1) * PERIOD
        noise = rng.integers(0, 2, pixels.shape, np.uint8)  # or it would be diagnosed as frozen
        images = {"image_02": Image(stamp, cv2.add(pixels, noise))}
        messages = list(frame_messages(replace(frame, stamp=stamp, images=images), demo.rig()))
        time.sleep(max(stamp - time.time_ns(), 0) / SECOND)
        for message in messages:
            if message.topic in publishers:
                publishers[message.topic].publish(message.data)


def listen(node):
    alert = describe("alert")

    def say(message):
        print("heard", alert.decode(message), flush=True)

    node.create_subscription(alert.types[0], "alert", say, 10)
    while True:  # in short waits, which a Ctrl-C can end
        rclpy.spin_once(node, timeout_sec=0.1)


if __name__ == "__main__":
    signal.signal(signal.SIGINT, signal.default_int_handler)
    use_dds_profile()
    rclpy.init(signal_handler_options=rclpy.SignalHandlerOptions.NO)
    namespace, *topics = sys.argv[1:]
    node = rclpy.create_node("computer", namespace=namespace)
    try:
        drive(node, topics) if topics else listen(node)
    except KeyboardInterrupt:
        sys.exit(0)
