"""The closed loop: sensors, pipeline and brakes, for every variant of a run at once."""

from collections import defaultdict
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from functools import reduce
from typing import Any, NamedTuple, Protocol

import numpy as np

from calibration.rig import Rig
from mlsf_core.errors import InputError
from mlsf_core.topology import Topology
from mlsf_core.types import SECOND, Array, Detections, Frame, Image, Objects, Scan, Stamp
from mlsf_perception.detection.detector import Detector
from mlsf_perception.lidar.clusterer import Clusterer
from mlsf_pipeline.config import Config
from mlsf_pipeline.pipeline import COMPUTING, Pipeline
from mlsf_pipeline.recordings.faults.injection import Injector, parse_injections
from mlsf_pipeline.recordings.simulator.camera import SimulatedCamera
from mlsf_pipeline.recordings.simulator.lidar import MODELS, LidarModel, SimulatedLidar
from mlsf_pipeline.recordings.simulator.world import Scene
from mlsf_tools.scenarios.object_lists import NoisyObjectLists
from mlsf_tools.scenarios.scenario import Run, Scenario
from mlsf_tools.scenarios.scene import Stage
from mlsf_tools.scenarios.trial import Outcome, Trial


class Sensors(Protocol):
    """Stands in for a pipeline's detector (by being called) and clusterer."""

    def sense(self, blank: Frame, scene: Scene, rng: np.random.Generator) -> Frame:
        """Fills in the frame. Until the next call, the other methods are asked about this one."""

    def depth_mapper(self, scan: Scan) -> Array | None: ...

    def __call__(
        self, stamp: Stamp, images: Mapping[str, Array], depth_map: Array | None
    ) -> dict[str, Detections]: ...

    def cluster(self, stamp: Stamp, scan: Scan) -> Objects: ...


class RayCastSensors:
    """The real detector and clusterer keep no state, so each runs once for all who ask."""

    def __init__(self, rig: Rig, config: Config) -> None:
        self.lidar = SimulatedLidar(rig.lidar.height)
        self._cameras = {c.name: SimulatedCamera(c, rig.lidar.height) for c in rig.cameras}
        self._detector = Detector(rig, config.detector)
        self._clusterer = Clusterer(rig, config.clusterer)
        self._answers: dict[object, Any] = {}

    def sense(self, blank: Frame, scene: Scene, rng: np.random.Generator) -> Frame:
        self._answers.clear()
        images = {name: Image(blank.stamp, view(scene)) for name, view in self._cameras.items()}
        return replace(blank, scan=self.lidar(scene, rng), images=images)

    def depth_mapper(self, scan: Scan) -> Array | None:
        return self._once(("depth map", len(scan)), lambda: self._detector.depth_mapper(scan))

    def __call__(
        self, stamp: Stamp, images: Mapping[str, Array], depth_map: Array | None
    ) -> dict[str, Detections]:
        question = "boxes", id(depth_map)
        return self._once(question, lambda: self._detector(stamp, images, depth_map))

    def cluster(self, stamp: Stamp, scan: Scan) -> Objects:
        return self._once("clusters", lambda: self._clusterer(stamp, scan))

    def _once(self, question: object, answer: Callable[[], Any]) -> Any:
        if question not in self._answers:
            self._answers[question] = answer()
        return self._answers[question]


# Late enough for a clock to step back from.
_START = 1000 * SECOND


class Variant(NamedTuple):
    topology: Topology
    rule: str

    def __str__(self) -> str:
        return f"{self.topology.value} {self.rule}"


class ProvingGround:
    def __init__(self, rig: Rig, config: Config, fast: bool) -> None:
        self._rig = rig
        # Object lists come with no scan to check.
        self._config = config.updated({"sensor_monitor.checks": False}, "") if fast else config
        self._fast = fast
        self._sensors: Sensors = NoisyObjectLists(rig) if fast else RayCastSensors(rig, config)

    def drive(self, run: Run, variants: Sequence[Variant]) -> dict[Variant, Outcome]:
        """Vehicles that are in the same state see the same frame, which is sensed only once."""
        stage = Stage(run, self._rig.vehicle)
        self._mount_lidar(run.scenario)
        trials = {variant: Trial(run, stage) for variant in variants}
        pipelines = {variant: self._pipeline(variant) for variant in variants}
        injectors = {variant: self._injectors(run) for variant in variants}
        number, age = 0, self._config.eba.usual_age - COMPUTING + run.scenario.delay
        while groups := _by_state(trials):
            for (time, bumper, speed, pitch), together in groups.items():
                first, rng = trials[together[0]], np.random.default_rng([run.entropy, number])
                flaws, own_rng = (
                    first.imperfections,
                    np.random.default_rng([number, run.entropy, 1]),
                )
                stamp = flaws.stamped(_START + number * round(first.period * SECOND), own_rng)
                ego = flaws.reported(stage.ego_motion(bumper, speed), own_rng)
                blank = Frame(number, stamp, ego=ego, age=age)
                frame = self._sensors.sense(blank, stage.scene(time, bumper, pitch), rng)
                for variant in together:
                    spoilt = reduce(
                        lambda sensed, inject: inject(sensed), injectors[variant], frame
                    )
                    result = pipelines[variant].step(spoilt)
                    if result.sensors:
                        trials[variant].note_health(result.sensors)
                    trials[variant].respond(result.alert.level, result.alert.reason)
            number += 1
        return {variant: trial.outcome for variant, trial in trials.items()}

    def _mount_lidar(self, scenario: Scenario) -> None:
        model = MODELS[scenario.lidar]
        model = model._replace(
            field_of_view=scenario.field_of_view or model.field_of_view,
            dual_return=scenario.dual_return,
            intensity=scenario.intensity,
        )
        if isinstance(self._sensors, RayCastSensors):
            self._sensors.lidar = SimulatedLidar(self._rig.lidar.height, model)
        elif model != LidarModel():
            raise InputError("--fast has no scans, and so no choice of LiDAR")

    def _injectors(self, run: Run) -> list[Injector]:
        injections = parse_injections(run.scenario.faults, self._rig)
        if self._fast and any(each.sensor not in ("ego", "clock") for each in injections):
            raise InputError("--fast has no scans or images for a fault to spoil")
        return [Injector(each) for each in injections]

    def _pipeline(self, variant: Variant) -> Pipeline:
        config = self._config.updated({"eba.rule": variant.rule}, "--rule")
        shared = {"detector": self._sensors, "clusterer": self._sensors.cluster}
        if config.clusterer.region != "all" and not self._fast:  # each has a region of its own
            del shared["clusterer"]
        return Pipeline(self._rig, config, variant.topology, algorithms=shared)


def _by_state(trials: dict[Variant, Trial]) -> dict[tuple[float, ...], list[Variant]]:
    groups: dict[tuple[float, ...], list[Variant]] = defaultdict(list)
    for variant, trial in trials.items():
        if not trial.finished:
            groups[trial.time, trial.bumper, trial.speed, trial.pitch].append(variant)
    return groups
