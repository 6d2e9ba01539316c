import itertools
import re
import shutil

import pytest

from mlsf_core.types import Level
from mlsf_tools.simulator.demo import DemoDrive


@pytest.mark.parametrize(
    ("bag", "topology", "cameras"),
    [
        ("demo_bag", "odsf", "main"),
        ("clip_bag", "ocsf", "main"),
        ("clip_bag", "odsf", "main"),
        ("clip_bag", "camera", "image_02,image_03"),
    ],
)
def test_separate_processes_give_the_results_of_a_replay(
    request, graph, patient_config, assert_as_replayed, bag, topology, cameras
):
    bag = request.getfixturevalue(bag)
    alerts, tracks = graph.record("alert"), graph.record("tracks")
    options = {"config": patient_config, "cameras": cameras, "rig": bag / "rig.yaml"}

    graph.start_topology(topology, **options)
    player = graph.start("player", source=bag, topology=topology, lock_step=True, **options)

    assert graph.wait_for_exit(player) == 0
    assert_as_replayed(alerts, tracks, bag, "--topology", topology, "--cameras", cameras)


def test_one_process_warns_then_brakes_and_draws_it(graph, patient_config, tmp_path):
    alerts, markers, pictures = (graph.record(t) for t in ("alert", "markers", "annotated"))
    video = tmp_path / "demo.mp4"

    process = graph.start(
        "perception", source="demo", lock_step=True, video=video, config=patient_config
    )

    assert graph.wait_for_exit(process) == 0
    levels = [level for level, _ in itertools.groupby(alert.level for alert in alerts)]
    assert levels[-3:] == [Level.SAFE, Level.WARN, Level.BRAKE]
    assert set(levels[:-3]) <= {Level.UNAVAILABLE}
    assert all(array.markers[0].action == array.markers[0].DELETEALL for array in markers)
    assert {"alert", "path", "road users"} <= {marker.ns for marker in markers[-1].markers}
    assert (pictures[-1].width, pictures[-1].height) == (1242, 375)
    assert video.stat().st_size > 10_000


def test_the_evaluator_scores_a_live_graph_and_times_its_stages(graph, clip, patient_config):
    options = {"source": clip, "config": patient_config, "lock_step": True, "rate": 0.5}
    assert graph.wait_for_exit(graph.start("perception", evaluate=True, **options)) == 0
    figures = re.search(r"frames 12, .* recall ([\d.]+), .* detector ms", graph.log)
    assert float(figures[1]) > 0.5


def test_ros2_bag_play_feeds_the_graph(need, graph, demo_bag, patient_config, assert_as_replayed):
    need("ros2bag")
    alerts, tracks = graph.record("alert"), graph.record("tracks")
    graph.start("perception", use_sim_time=True, config=patient_config)
    graph.wait_for(lambda: alerts)
    topics = ("points", "twist", "image_02/image", "image_02/camera_info")
    renamed = [f"/mlsf/{topic}:={graph.namespace}/{topic}" for topic in topics]

    slowly = ("--rate", 0.2, "--delay", 5)
    player = graph.run(
        shutil.which("ros2"), "bag", "play", demo_bag, "--clock", *slowly, "--remap", *renamed
    )

    assert graph.wait_for_exit(player) == 0
    graph.wait_for(lambda: alerts[-1].stamp == tracks[-1].stamp and len(tracks) == len(DemoDrive()))
    assert_as_replayed(alerts, tracks, demo_bag)
