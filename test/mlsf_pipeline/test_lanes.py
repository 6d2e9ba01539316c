"""The lanes overlap, and yet every stage gets what it would get in order."""

import random
import time
from threading import Barrier, Event, Semaphore, Thread

import pytest

from mlsf_core.topology import Topology
from mlsf_pipeline.config import Config
from mlsf_pipeline.graph import Graph
from mlsf_pipeline.lanes import Lanes
from mlsf_pipeline.stage import Context, FrameData

PATIENCE = 30


def run(graph, step, frames):
    freed, ended = Semaphore(0), []
    lanes = Lanes(graph, step, freed.release)
    threads = [Thread(target=lanes.work, args=(name,), daemon=True) for name in lanes.names]
    for thread in threads:
        thread.start()
    for stamp in range(frames):
        while not lanes.is_free():
            assert freed.acquire(timeout=PATIENCE)
        lanes.enter(FrameData(stamp), lambda frame: ended.append(frame.stamp))
    lanes.close()
    for thread in threads:
        thread.join(PATIENCE)
    return ended


def wired(topology, rig):
    nodes = Topology(topology).nodes()
    return Graph(nodes, lambda _: Config(), Context(rig, print, algorithms=dict.fromkeys(nodes)))


@pytest.mark.parametrize("topology", Topology)
@pytest.mark.parametrize("cameras", ["main", "all"])
def test_a_stage_runs_after_its_inputs_and_before_its_feedback_moves_on(rig, topology, cameras):
    graph, rng = wired(topology, rig.select(cameras)), random.Random(0)
    last, early = dict.fromkeys(graph.stages, -1), []

    def step(name, frame):
        time.sleep(rng.uniform(0, 0.002))
        wiring, writers = graph.stages[name].wiring, graph.writers
        inputs = [last[writers[topic]] for topic in wiring.reads if topic in writers]
        feedback = last[writers[wiring.feedback]] if wiring.feedback else frame.stamp - 1
        if min(inputs, default=frame.stamp) < frame.stamp or feedback != frame.stamp - 1:
            early.append((name, frame.stamp))
        last[name] = frame.stamp

    assert run(graph, step, 20) == list(range(20))
    assert not early


def test_the_camera_the_lidar_and_the_tracker_work_at_the_same_time(rig):
    together, have_met = Barrier(3), Event()

    def step(name, frame):
        if (name, frame.stamp) in {("tracker", 0), ("detector", 1), ("clusterer", 1)}:
            together.wait(PATIENCE)
            have_met.set()

    run(wired("ocsf", rig.select("main")), step, 2)
    assert have_met.is_set()
