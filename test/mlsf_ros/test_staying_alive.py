"""Overload, a broken stage, a bad image and a full disk: the graph goes on, or ends at once."""

import signal
import sys
from pathlib import Path

import cv2
import pytest

from mlsf_core.types import Level

CLUSTERER = "mlsf_pipeline.stages.clusterer:ClustererStage.step"
DETECTOR = "mlsf_pipeline.stages.detector:DetectorStage.step"


def broken(target, kind):
    return sys.executable, Path(__file__).with_name("broken.py"), target, kind


def judged(alerts):
    return [alert for alert in alerts if alert.level is not Level.UNAVAILABLE]


def wait_for_more(graph, alerts, drivers, count=3):
    alerts.clear()
    graph.wait_for(lambda: len(judged(alerts)) >= count, drivers)


@pytest.mark.parametrize("executable", ["clusterer", "perception"])
def test_an_overloaded_node_reports_and_hears_ctrl_c(graph, drivers, executable):
    reports, drivers.period = graph.reports(), 0.05
    node = graph.start(executable, broken(CLUSTERER, "slow"), topology="lidar")

    def dropped():
        return int(reports.get(executable, {}).get("dropped frames", 0))

    graph.wait_for(lambda: dropped() > 10, drivers)
    node.send_signal(signal.SIGINT)
    graph.wait_for(lambda: node.poll() is not None, drivers, patience=60)
    assert node.returncode == 0


def test_a_slow_computer_lowers_the_rate_and_keeps_the_camera(graph, drivers):
    alerts, reports, drivers.period = graph.record("alert"), graph.reports(), 0.1
    patient = {"sync.timeout": 1.0, "heartbeat.stale_after": 30.0}
    graph.start("perception", broken(DETECTOR, "slow"), topology="odsf", **patient)
    graph.wait_for(lambda: any("(no" not in each.reason for each in judged(alerts)), drivers)

    wait_for_more(graph, alerts, drivers, count=10)

    assert not [alert for alert in judged(alerts) if "no camera" in alert.reason]
    assert int(reports["perception"]["dropped frames"]) > 0


@pytest.mark.parametrize(
    ("executable", "kind", "cause"),
    [
        ("clusterer", "failing", "RuntimeError: out of order"),
        ("perception", "failing", "RuntimeError: out of order"),
        ("perception", "hanging", "clusterer has hung"),
    ],
)
def test_a_stage_that_fails_for_good_ends_the_process(graph, drivers, executable, kind, cause):
    graph.may_fail = True
    node = graph.start(executable, broken(CLUSTERER, kind), topology="lidar")
    graph.wait_for(lambda: node.poll() is not None, drivers)
    assert node.returncode == 1
    assert cause in graph.log


def test_a_broken_visualiser_stops_no_alert(graph, drivers):
    alerts, _ = graph.record("alert"), graph.record("markers")
    within = broken("mlsf_ros.painter:Painter.paint", "failing")
    graph.start("perception", within, topology="lidar")
    graph.wait_for(lambda: "drawing: out of order" in graph.log, drivers)
    wait_for_more(graph, alerts, drivers)


def test_an_inner_topic_is_serialised_only_for_a_subscriber(graph, drivers):
    alerts, graph.may_fail = graph.record("alert"), True
    within = broken("mlsf_ros.outputs:pack_objects", "failing")
    node = graph.start("perception", within, topology="lidar")
    wait_for_more(graph, alerts, drivers)
    assert node.poll() is None

    graph.record("clusters")
    graph.wait_for(lambda: "out of order" in graph.log, drivers)


def test_a_full_disk_stops_no_alert(graph, drivers, tmp_path):
    """The video, ROS's log file and the standard streams all go to it."""
    (tmp_path / "video.mp4").symlink_to("/dev/full")
    alerts, reports = graph.record("alert"), graph.reports()
    within = ("env", "ROS_LOG_DIR=/dev/full/log", "sh", "-c", 'exec "$@" >/dev/full 2>&1', "sh")
    graph.start("perception", within, topology="lidar", video=tmp_path / "video.mp4")

    def last_error():
        return reports.get("visualiser", {}).get("last error", "")

    graph.wait_for(lambda: "the video ends here" in last_error(), drivers)
    wait_for_more(graph, alerts, drivers)


def test_a_compressed_camera_is_drawn_and_its_bad_images_survived(graph, frame):
    from sensor_msgs.msg import CompressedImage

    alerts, pictures, _ = map(graph.record, ("alert", "annotated", "markers"))
    jpeg = cv2.imencode(".jpg", frame.images["image_02"].pixels[..., ::-1])[1].tobytes()
    camera = graph.node.create_publisher(CompressedImage, "image_02/image", 5)
    graph.start("perception", topology="camera")

    def send(data):
        image = CompressedImage(format="jpeg", data=data)
        image.header.stamp = graph.node.get_clock().now().to_msg()
        camera.publish(image)

    graph.wait_for(lambda: "image_02/image: " in graph.log, lambda: send(b"no picture"))
    assert not judged(alerts)
    graph.wait_for(lambda: judged(alerts), lambda: send(jpeg))
    pictures.clear()
    graph.wait_for(lambda: pictures, lambda: send(jpeg))
