"""Measures how time and memory grow with ten times the points, or ten times the objects."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial
from itertools import product
from math import hypot
from operator import itemgetter
from typing import Any

import numpy as np

from calibration.rig import Rig
from mlsf_core.health import SensorHealth
from mlsf_core.topology import SENSOR_HEALTH, Topology
from mlsf_core.types import Detections, Frame, Objects, Scan
from mlsf_perception.detection.camera_choice import LeadMapper
from mlsf_perception.detection.model import read_spec
from mlsf_perception.lidar.clusterer import Clusterer
from mlsf_pipeline.config import Config
from mlsf_pipeline.graph import Graph
from mlsf_pipeline.pipeline import Pipeline
from mlsf_pipeline.stage import Context, FrameData
from mlsf_tools import console
from mlsf_tools.benchmarks.timing import Comparison, Result, Step, Workload, measure

_FACTOR, _FRAMES = 10, 30
# The copies of a point are scattered by a LiDAR's range noise, m.
_RANGE_STD = 0.02
# The grid cells nearest to the vehicle, in which the copies of the scene are put. Distant objects
# get wide gates in the tracker, so copies further out would measure the cost of range instead.
_GRID_CELLS = sorted(product(range(-2, 3), repeat=2), key=lambda place: hypot(*place))[:_FACTOR]

_Sensed = tuple[Frame, Detections, Objects]
"""A frame, with its camera's boxes and its LiDAR's clusters."""


def results(workload: Workload) -> Iterator[Result]:
    rig, config = workload.rig.select("main"), Config()
    frames = [f for f in workload.frames[:_FRAMES] if f.scan is not None and rig.cameras]
    if not frames:
        yield Result("Scaling", 0, (), {"all": "it needs a camera and a LiDAR"})
        return
    scans = [frame.scan for frame in frames if frame.scan is not None]
    pairs: list[Any] = [(scan, _denser(scan)) for scan in scans]
    yield _compare("Points: depth map and clusterer", pairs, partial(_scan_stages, rig), workload)

    pipeline, clusterer = Pipeline(rig, config), Clusterer(rig, config.clusterer)
    pairs = []
    for frame, scan in zip(frames, scans, strict=True):
        boxes = pipeline.step(frame).boxes or Detections(frame.stamp, rig.main_camera.name)
        sensed = (frame, boxes, clusterer(frame.stamp, scan))
        pairs.append((sensed, _crowded(sensed, rig, 2 * config.clusterer.max_range)))
    for topology in (Topology.OCSF, Topology.ODSF):
        title = f"Objects: {topology.value}'s fusion, tracking and alert"
        yield _compare(title, pairs, partial(_object_stages, rig, topology), workload)


def _compare(title: str, pairs: list[Any], build: Callable[[], Step], workload: Workload) -> Result:
    """Times a step on the first of each pair of inputs, and another on the second."""

    def build_for(side: int) -> Step:
        step, pick = build(), itemgetter(side)
        return lambda pair: step(pick(pair))

    contenders = {"as recorded": partial(build_for, 0), f"{_FACTOR} times": partial(build_for, 1)}
    return measure(Comparison(title, pairs, contenders), workload.clock)


def _scan_stages(rig: Rig) -> Step:
    config = Config()
    spec = read_spec(config.detector.model_path, config.detector.labels)
    depth_mapper, clusterer = LeadMapper(rig, spec).depth_mapper, Clusterer(rig, config.clusterer)
    return lambda scan: (depth_mapper(scan), clusterer(0, scan))


def _object_stages(rig: Rig, topology: Topology) -> Step:
    """Runs only the stages that follow the fault monitor and the clusterer."""
    after = ("fusion", "image_tracker", "tracker", "track_fusion", "eba")
    nodes = {name: wiring for name, wiring in topology.nodes().items() if name in after}
    graph = Graph(nodes, lambda _: Config(), Context(rig, lambda _, problem: console.note(problem)))

    def step(sensed: _Sensed) -> None:
        frame, boxes, clusters = sensed
        health = SensorHealth.unchecked(frame.stamp, frame.ego)
        given = {"detections": boxes, "clusters": clusters, SENSOR_HEALTH: health}
        data = FrameData(frame.stamp, given)
        for stage in graph.stages.values():
            graph.run(stage, data)

    return step


def _denser(scan: Scan) -> Scan:
    dense = scan.repeat(_FACTOR, axis=0)
    dense[:, :3] += np.random.default_rng(0).normal(0, _RANGE_STD, (len(dense), 3))
    return dense


def _crowded(sensed: _Sensed, rig: Rig, spacing: float) -> _Sensed:
    """Repeats the clusters on a grid with this `spacing`, and the boxes across the image."""
    frame, boxes, clusters = sensed
    width = rig.main_camera.width
    items = [
        item.replace(position=(x + along * spacing, y + across * spacing, z))
        for along, across in _GRID_CELLS
        for item in clusters.items
        for x, y, z in (item.position,)
    ]
    seen = []
    for copy in range(_FACTOR):
        for item in boxes.items:
            left, top, right, bottom = item.box
            moved = (left + copy * width / _FACTOR) % width
            seen.append(replace(item, box=(moved, top, moved + right - left, bottom)))
    return frame, replace(boxes, items=tuple(seen)), replace(clusters, items=tuple(items))
