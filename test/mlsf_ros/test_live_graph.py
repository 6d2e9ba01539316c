import re
import shutil
import signal
import time
from dataclasses import replace
from functools import partial
from itertools import islice

import cv2
import pytest

from calibration.rig import FurtherLidar
from mlsf_core.types import SECOND, Cloud
from mlsf_pipeline.recordings.bags.writer import write_bag
from mlsf_pipeline.recordings.simulator.drives import DemoDrive


@pytest.mark.parametrize(
    ("bag", "topology", "cameras"),
    [
        ("demo_bag", "odsf", "main"),
        pytest.param("clip_bag", "ocsf", "main", marks=pytest.mark.thorough),
        pytest.param("clip_bag", "odsf", "main", marks=pytest.mark.thorough),
        ("clip_bag", "camera", "image_02,image_03"),
    ],
)
def test_separate_processes_give_the_results_of_a_replay(
    request, graph, assert_as_replayed, bag, topology, cameras
):
    bag = request.getfixturevalue(bag)
    alerts, tracks = graph.record("alert"), graph.record("tracks")

    graph.play(bag, topology, cameras=cameras)

    assert_as_replayed(alerts, tracks, bag, "--topology", topology, "--cameras", cameras)


@pytest.fixture(scope="module")
def short_bag(tmp_path_factory, rig):
    bag = tmp_path_factory.mktemp("bags") / "short"
    write_bag(islice(DemoDrive().frames([]), 12), replace(rig, cameras=()), bag)
    return bag


def test_the_player_waits_for_a_sensor_monitor_that_starts_last(
    graph, short_bag, assert_as_replayed
):
    options = {"source": short_bag, "topology": "lidar", "lock_step": True}
    alerts, tracks, health = map(graph.record, ("alert", "tracks", "sensor_health"))
    player = graph.start("player", **options)
    others = {name: graph.start(name, **options) for name in ("clusterer", "tracker", "eba")}
    graph.wait_until_linked(others)
    graph.wait_for(partial(has_passed, time.monotonic() + 4))
    assert not tracks

    graph.start("sensor_monitor", **options)

    assert graph.wait_for_exit(player) == 0
    assert_as_replayed(alerts, tracks, short_bag, "--topology", "lidar")
    graph.wait_for(lambda: len(health) == len(tracks), patience=10)


def has_passed(moment):
    return time.monotonic() > moment


def test_a_listener_that_was_running_hears_every_alert_of_a_composed_replay(
    graph, short_bag, assert_as_replayed
):
    alerts, tracks = graph.record("alert"), graph.record("tracks")
    process = graph.start("perception", source=short_bag, topology="lidar", lock_step=True)
    assert graph.wait_for_exit(process) == 0
    assert_as_replayed(alerts, tracks, short_bag, "--topology", "lidar")


def test_lock_step_loses_nothing_to_a_node_that_stalls_past_the_time_out(
    graph, short_bag, assert_as_replayed
):
    """The fault shows in the result only if every stage waits for the sensor monitor's verdict."""
    faults = "lidar:frozen@2-11"
    options = {"source": short_bag, "topology": "lidar", "lock_step": True, "faults": faults}
    alerts, tracks = graph.record("alert"), graph.record("tracks")
    monitor = graph.start_topology(**options)["sensor_monitor"]
    player = graph.start("player", rate=0.5, **options)
    graph.wait_for(lambda: tracks)

    monitor.send_signal(signal.SIGSTOP)
    graph.wait_for(partial(has_passed, time.monotonic() + 7))
    stalled_at = len(tracks)
    monitor.send_signal(signal.SIGCONT)

    assert graph.wait_for_exit(player) == 0
    assert stalled_at < 12
    assert_as_replayed(alerts, tracks, short_bag, "--topology", "lidar", "--faults", faults)


def test_lock_step_goes_on_past_a_scan_that_never_comes(graph, rig, assert_as_replayed, tmp_path):
    bag, faults = tmp_path / "bag", "lidar:missing@3-3"
    write_bag(islice(DemoDrive().frames(["image_02"]), 6), rig.select("main"), bag)
    alerts, tracks = graph.record("alert"), graph.record("tracks")

    graph.play(bag, "ocsf", faults)

    assert_as_replayed(alerts, tracks, bag, "--faults", faults)
    assert [len(each.sensors) for each in tracks] == [2, 2, 2, 1, 2, 2]


def test_one_process_warns_then_brakes_and_films_it(graph, tmp_path):
    video = tmp_path / "demo.mp4"
    options = {"source": "demo", "lock_step": True, "video": video}

    assert graph.wait_for_exit(graph.start("perception", **options)) == 0

    assert re.findall(r"eba\]: ([A-Z]+)", graph.log) == ["SAFE", "WARN", "BRAKE"]
    assert cv2.VideoCapture(str(video)).get(cv2.CAP_PROP_FRAME_COUNT) == len(DemoDrive())


def test_the_results_are_drawn_for_rviz(graph, drivers):
    markers, pictures = graph.record("markers"), graph.record("annotated")
    graph.start("perception")

    def drawn():
        return {marker.ns for array in markers[-1:] for marker in array.markers}

    graph.wait_for(lambda: pictures and drawn() >= {"alert", "path", "road users"}, drivers)
    assert all(array.markers[0].action == array.markers[0].DELETEALL for array in markers)
    assert (pictures[-1].width, pictures[-1].height) == (1242, 375)


def test_the_evaluator_scores_a_live_graph_and_times_its_stages(graph, clip):
    options = {"source": clip, "lock_step": True, "rate": 0.5}
    assert graph.wait_for_exit(graph.start("perception", evaluate=True, **options)) == 0
    figures = re.search(r"frames 12, .* recall ([\d.]+), .* detector ms", graph.log)
    assert float(figures[1]) > 0.5


def test_ros2_bag_play_feeds_the_graph(need, graph, demo_bag, patient_config, assert_as_replayed):
    need("ros2bag")
    alerts, tracks = graph.record("alert"), graph.record("tracks")
    graph.start("perception", use_sim_time=True, config=patient_config)
    graph.wait_until_linked(["perception"])
    topics = ("points", "twist", "image_02/image", "image_02/camera_info")
    renamed = [f"/mlsf/{topic}:={graph.namespace}/{topic}" for topic in topics]

    slowly = ("--rate", 0.2, "--delay", 5)
    player = graph.run(
        shutil.which("ros2"), "bag", "play", demo_bag, "--clock", *slowly, "--remap", *renamed
    )

    assert graph.wait_for_exit(player) == 0
    assert_as_replayed(alerts, tracks, demo_bag)


def test_two_lidars_give_the_results_of_a_replay(graph, rig, assert_as_replayed, tmp_path):
    def divided(frame):
        is_left = frame.scan[:, 1] > 0
        left = Cloud(frame.stamp + SECOND // 50, frame.scan[is_left])
        return replace(frame, scan=frame.scan[~is_left], scans={"left": left})

    bag, left = tmp_path / "bag", FurtherLidar(name="left", position=(0, 0, 0))
    frames = map(divided, islice(DemoDrive().frames([]), 8))
    write_bag(frames, replace(rig, cameras=(), more_lidars=(left,)), bag)
    alerts, tracks, health = map(graph.record, ("alert", "tracks", "sensor_health"))

    graph.play(bag, "lidar")

    assert_as_replayed(alerts, tracks, bag, "--topology", "lidar")
    assert [(each.name, each.cause) for each in health[-1].lidars] == [("main", ""), ("left", "")]
