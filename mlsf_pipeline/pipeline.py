"""The executor that runs the stages in order, without ROS."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, replace
from numbers import Integral
from time import perf_counter
from typing import TYPE_CHECKING, Any

import numpy as np

from calibration.rig import Rig
from mlsf_core import limits
from mlsf_core.decoding.scans import as_scan
from mlsf_core.errors import InputError, naming
from mlsf_core.health import SensorHealth
from mlsf_core.topology import EGO, SENSOR_HEALTH, Topology
from mlsf_core.types import (
    SECOND,
    Alert,
    Array,
    CameraHealth,
    Cloud,
    Detections,
    Frame,
    Image,
    Level,
    Objects,
    Stamp,
)
from mlsf_pipeline.config import Config, read_config
from mlsf_pipeline.graph import Graph
from mlsf_pipeline.stage import Context, FrameData

# No sensor's frames are closer, unless their stamps are in a larger unit. Those since 1973 are not.
_SHORTEST_PERIOD, _SURELY_NANOSECONDS = SECOND // 1000, 10**17
_REMEDY = "stamps are whole nanoseconds, such as round(seconds * 1e9)"


class FrameCheck:
    def __init__(self) -> None:
        self._stamps: list[Stamp] = []
        """The first two that differ."""

    def __call__(self, frame: Frame) -> Frame:
        """The same frame, with its arrays as the stages take them."""
        self._check_unit(_whole(frame.stamp))
        scan = None if frame.scan is None else as_scan(frame.scan)
        scans = {n: Cloud(_whole(c.stamp), as_scan(c.points)) for n, c in frame.scans.items()}
        images = {}
        for name, given in frame.images.items():
            image = given if isinstance(given, Image) else Image(frame.stamp, given)
            with naming(name):
                images[name] = Image(_whole(image.stamp), _as_rgb(image.pixels))
        return replace(frame, stamp=int(frame.stamp), scan=scan, scans=scans, images=images)

    def _check_unit(self, stamp: Stamp) -> None:
        gap = stamp - self._stamps[0] if len(self._stamps) == 1 else 0
        if 0 < gap < _SHORTEST_PERIOD and stamp < _SURELY_NANOSECONDS:
            raise InputError(f"the first two frames are {gap} ns apart; {_REMEDY}")
        if len(self._stamps) < 2 and stamp not in self._stamps:
            self._stamps.append(stamp)


def _whole(stamp: object) -> Stamp:
    if isinstance(stamp, Integral) or (isinstance(stamp, float) and stamp > _SURELY_NANOSECONDS):
        return int(stamp)
    raise InputError(f"the stamp {stamp!r} is no integer; {_REMEDY}")


def _as_rgb(given: Array) -> Array:
    pixels = np.asarray(given)
    channels = pixels.shape[2] if pixels.ndim == 3 else int(pixels.ndim == 2)
    if pixels.dtype != np.uint8 or channels not in (1, 3, 4) or not pixels.size:
        wanted = "uint8 of shape (height, width) or (height, width, 3)"
        raise InputError(f"an image is {wanted}, and this is {pixels.dtype} of {pixels.shape}")
    limits.PIXELS.check(pixels.shape[0] * pixels.shape[1])
    return (
        np.dstack([pixels] * 3) if channels == 1 else pixels[..., :3] if channels == 4 else pixels
    )


class Stopwatch:
    def __init__(self, clock: Callable[[], float] = perf_counter) -> None:
        self._clock = clock
        self._readings: dict[str, float] = defaultdict(float)

    @contextmanager
    def __call__(self, stage: str) -> Iterator[None]:
        start = self._clock()
        try:
            yield
        finally:
            self._readings[stage] += 1000 * (self._clock() - start)

    def take(self) -> dict[str, float]:
        """The milliseconds of each stage since the last call."""
        taken, self._readings = dict(self._readings), defaultdict(float)
        return taken


if TYPE_CHECKING:
    from mlsf_perception.detection.own_detector import Detect

# From a frame's receipt to its alert. A replay does not time it, so that its results repeat, s.
COMPUTING = 0.04


@dataclass(frozen=True)
class Result:
    """In the vehicle's axes."""

    tracks: Objects
    alert: Alert
    cameras: tuple[CameraHealth, ...]
    milliseconds: dict[str, float]
    """Of each stage, of `invoke` (the bare interpreter calls) and of the `total`."""
    boxes: Detections | None = None
    """All cameras' boxes, merged in the main one's view."""
    sensors: SensorHealth | None = None
    """The health of the LiDAR and of the ego motion."""
    problems: tuple[str, ...] = ()
    """One line for each input that it had to do without, such as an image of a wrong size."""


class Pipeline:
    def __init__(
        self,
        rig: Rig,
        config: Config | str | None = None,
        topology: Topology | str | None = None,
        meter: Stopwatch | None = None,
        algorithms: Mapping[str, object] | None = None,
        detect: Detect | None = None,
    ) -> None:
        """`config` may name a file or a shipped config. `algorithms` replace the stages' own.

        The topology is OCSF by default, or `lidar` for a rig without a camera. `detect` finds the
        road users in an image, in place of the network.
        """
        settings = config if isinstance(config, Config) else read_config(config)
        nodes = Topology(topology or (Topology.OCSF if rig.cameras else Topology.LIDAR)).nodes()
        self._timed, self._problems = meter or Stopwatch(), list[str]()
        context = Context(rig, self._note, self._timed, algorithms=dict(algorithms or {}))
        if detect:
            from mlsf_perception.detection.model import read_spec
            from mlsf_perception.detection.own_detector import OwnDetector

            spec = read_spec(settings.detector.model_path, settings.detector.labels)
            context.algorithms["detector"] = OwnDetector(rig, spec, detect)
        self._checked = FrameCheck()
        self._graph = Graph(nodes, lambda _: settings, context)
        self._sensors = self._graph.outside(lambda wiring: wiring.leads)

    def step(self, frame: Frame) -> Result:
        """Raises `InputError` for an array or a stamp that is not what a `Frame` says."""
        passage = self._delivered(self._checked(frame))
        with self._timed("total"):
            for stage in self._graph.stages.values():
                self._graph.run(stage, passage)
        found, problems, self._problems = passage.values, tuple(self._problems), []
        return Result(
            found["tracks"] or Objects(passage.stamp),
            found["alert"] or Alert(passage.stamp, Level.UNAVAILABLE, problems[-1]),
            found.get("camera_health") or (),
            self._timed.take(),
            found.get("detections"),
            found[SENSOR_HEALTH],
            problems,
        )

    def _delivered(self, frame: Frame) -> FrameData:
        """The frame as the live graph would get it."""
        sensed: dict[str, Any] = {f"{name}/image": i.pixels for name, i in frame.images.items()}
        clouds = {f"{name}/points": cloud for name, cloud in frame.scans.items()}
        sensed |= {"points": frame.scan, **{topic: cloud.points for topic, cloud in clouds.items()}}
        values = {topic: sensed[topic] for topic in self._sensors if sensed.get(topic) is not None}
        stamp = frame.stamp
        if "points" not in self._sensors:  # no scan leads
            stamp = next((image.stamp for image in frame.images.values()), stamp)
        values = values or dict.fromkeys(self._sensors)  # a frame of nothing is judged too
        stamps, age = {t: cloud.stamp for t, cloud in clouds.items()}, (frame.age or 0) + COMPUTING
        return FrameData(stamp, values | {EGO: frame.ego}, age=lambda: age, stamps=stamps)

    def _note(self, stage: str, problem: str) -> None:
        self._problems.append(problem)
