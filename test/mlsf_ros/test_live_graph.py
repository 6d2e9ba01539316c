import re
import shutil
from dataclasses import replace
from itertools import islice

import cv2
import pytest

from calibration.further_lidar import FurtherLidar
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
    request, graph, patient_config, assert_as_replayed, bag, topology, cameras
):
    bag = request.getfixturevalue(bag)
    alerts, tracks = graph.record("alert"), graph.record("tracks")
    options = {"config": patient_config, "cameras": cameras, "rig": bag / "rig.yaml"}

    graph.play(bag, topology, **options)

    assert_as_replayed(alerts, tracks, bag, "--topology", topology, "--cameras", cameras)


def test_a_player_that_starts_before_its_graph_loses_no_frame(graph, demo_bag):
    options = {"topology": "lidar", "lock_step": True}
    player = graph.start("player", source=demo_bag, **options)
    graph.wait_for(lambda: graph.node.count_publishers("points"))
    graph.start_topology(**options)

    assert graph.wait_for_exit(player) == 0
    assert f"played {len(DemoDrive())} frames" in graph.log
    assert not re.search("playing without|may be lost|no alert came", graph.log)


def test_one_process_warns_then_brakes_and_films_it(graph, patient_config, tmp_path):
    video = tmp_path / "demo.mp4"
    options = {"source": "demo", "lock_step": True, "video": video, "config": patient_config}

    assert graph.wait_for_exit(graph.start("perception", **options)) == 0

    assert re.findall(r"eba\]: ([A-Z]+)", graph.log) == ["SAFE", "WARN", "BRAKE"]
    assert cv2.VideoCapture(str(video)).get(cv2.CAP_PROP_FRAME_COUNT) > len(DemoDrive()) / 2


def test_the_results_are_drawn_for_rviz(graph, drivers):
    markers, pictures = graph.record("markers"), graph.record("annotated")
    graph.start("perception")

    def drawn():
        return {marker.ns for array in markers[-1:] for marker in array.markers}

    graph.wait_for(lambda: pictures and drawn() >= {"alert", "path", "road users"}, drivers)
    assert all(array.markers[0].action == array.markers[0].DELETEALL for array in markers)
    assert (pictures[-1].width, pictures[-1].height) == (1242, 375)


def test_the_evaluator_scores_a_live_graph_and_times_its_stages(graph, clip, patient_config):
    options = {"source": clip, "config": patient_config, "lock_step": True, "rate": 0.5}
    assert graph.wait_for_exit(graph.start("perception", evaluate=True, **options)) == 0
    figures = re.search(r"frames 12, .* recall ([\d.]+), .* detector ms", graph.log)
    assert float(figures[1]) > 0.5


def test_ros2_bag_play_feeds_the_graph(need, graph, demo_bag, patient_config, assert_as_replayed):
    need("ros2bag")
    alerts, tracks = graph.record("alert"), graph.record("tracks")
    graph.start("perception", use_sim_time=True, config=patient_config)
    graph.wait_until_heard(["eba", "tracker"])
    topics = ("points", "twist", "image_02/image", "image_02/camera_info")
    renamed = [f"/mlsf/{topic}:={graph.namespace}/{topic}" for topic in topics]

    slowly = ("--rate", 0.2, "--delay", 5)
    player = graph.run(
        shutil.which("ros2"), "bag", "play", demo_bag, "--clock", *slowly, "--remap", *renamed
    )

    assert graph.wait_for_exit(player) == 0
    assert_as_replayed(alerts, tracks, demo_bag)


def test_two_lidars_give_the_results_of_a_replay(
    graph, rig, patient_config, assert_as_replayed, tmp_path
):
    def divided(frame):
        is_left = frame.scan[:, 1] > 0
        left = Cloud(frame.stamp + SECOND // 50, frame.scan[is_left])
        return replace(frame, scan=frame.scan[~is_left], scans={"left": left})

    bag, left = tmp_path / "bag", FurtherLidar(name="left", position=(0, 0, 0))
    frames = map(divided, islice(DemoDrive().frames([]), 8))
    write_bag(frames, replace(rig, cameras=(), more_lidars=(left,)), bag)
    alerts, tracks, health = map(graph.record, ("alert", "tracks", "sensor_health"))

    graph.play(bag, "lidar", config=patient_config, rig=bag / "rig.yaml")

    assert_as_replayed(alerts, tracks, bag, "--topology", "lidar")
    assert [(each.name, each.cause) for each in health[-1].lidars] == [("main", ""), ("left", "")]
