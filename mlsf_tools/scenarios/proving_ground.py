"""The closed loop: sensors, pipeline and brakes, for every variant of a run at once."""

from collections import defaultdict
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from calibration.rig import Rig
from mlsf_core.topology import Topology
from mlsf_core.types import SECOND, Frame
from mlsf_tools.config import Config
from mlsf_tools.pipeline import Pipeline
from mlsf_tools.scenarios.object_lists import NoisyObjectLists
from mlsf_tools.scenarios.scenario import Run
from mlsf_tools.scenarios.sensors import RayCastSensors, Sensors
from mlsf_tools.scenarios.stage import Stage
from mlsf_tools.scenarios.trial import RATE, Outcome, Trial


class Variant(NamedTuple):
    topology: Topology
    rule: str

    def __str__(self) -> str:
        return f"{self.topology.value} {self.rule}"


class ProvingGround:
    def __init__(self, rig: Rig, config: Config, fast: bool) -> None:
        self._rig = rig
        self._config = config
        self._sensors: Sensors = NoisyObjectLists(rig) if fast else RayCastSensors(rig, config)

    def drive(self, run: Run, variants: Sequence[Variant]) -> dict[Variant, Outcome]:
        """Vehicles that are in the same state see the same frame, which is sensed only once."""
        stage = Stage(run, self._rig.vehicle)
        trials = {variant: Trial(run, stage) for variant in variants}
        pipelines = {variant: self._pipeline(variant) for variant in variants}
        number = 0
        while groups := _by_state(trials):
            for (time, bumper, speed), together in groups.items():
                stamp = SECOND + number * SECOND // RATE
                blank = Frame(number, stamp, ego=stage.ego_motion(bumper, speed))
                rng = np.random.default_rng([run.entropy, number])
                frame = self._sensors.sense(blank, stage.scene(time, bumper), rng)
                for variant in together:
                    alert = pipelines[variant].step(frame).alert
                    trials[variant].respond(alert.level, alert.reason)
            number += 1
        return {variant: trial.outcome for variant, trial in trials.items()}

    def _pipeline(self, variant: Variant) -> Pipeline:
        config = self._config.updated({"eba.rule": variant.rule}, "--rule")
        pipeline: Any = Pipeline(self._rig, config, variant.topology)
        pipeline.detector, pipeline.clusterer = self._sensors, self._sensors.cluster
        return pipeline


def _by_state(trials: dict[Variant, Trial]) -> dict[tuple[float, float, float], list[Variant]]:
    groups = defaultdict(list)
    for variant, trial in trials.items():
        if not trial.finished:
            groups[trial.time, trial.bumper, trial.speed].append(variant)
    return groups
