"""Seeded variations of scenarios, and what each would come to without the brake assist."""

from collections.abc import Iterator, Mapping
from enum import Enum
from math import inf

import numpy as np

from calibration.rig import Rig
from mlsf_core.types import Level
from mlsf_pipeline.recordings.simulator.world import SIZES
from mlsf_tools.scenarios.object_lists import in_sight
from mlsf_tools.scenarios.scenario import Expectations, Participant, Run, Scenario
from mlsf_tools.scenarios.scene import Stage
from mlsf_tools.scenarios.trial import Outcome, Trial

NEAR_MISS = 0.5
"""A run that passes closer than this unbraked is neither a collision nor harmless, m."""
# Each is drawn evenly within so much of the file's: a share of speeds and sizes, m, and degrees.
_SPEED, _SIZE, _ALONG, _ACROSS, _HEADING = 0.2, 0.1, 0.5, 0.4, 10.0
# Half of the straight roads get a bend, with a sideways acceleration of up to this, m/s².
_CORNERING, _TIGHTEST = 1.5, 150.0


class Course(str, Enum):
    AVOIDABLE = "collisions that full braking from first sight avoids"
    UNAVOIDABLE = "other collisions"
    NEAR_MISS = "near misses"
    HARMLESS = "harmless runs"


def random_runs(scenarios: Mapping[str, Scenario], seeds: range) -> Iterator[Run]:
    """The scenarios take turns. A run depends only on their list and on its seed."""
    names = list(scenarios)
    for seed in sorted(seeds, key=lambda seed: seed % len(names)):
        name, rng = names[seed % len(names)], np.random.default_rng(seed)
        scenario = scenarios[name]
        case = list(scenario.cases)[rng.integers(len(scenario.cases))]
        slowest, fastest = min(scenario.speeds), max(scenario.speeds)
        pace = rng.uniform(1 - _SPEED, 1) if slowest == fastest else 1.0
        speed = round(rng.uniform(slowest, fastest) * pace, 1)
        cases = {case: tuple(_varied(each, pace, rng) for each in scenario.cases[case])}
        changes = {"cases": cases, "stagger": True, "expect": Expectations()}
        if not scenario.bend_radius and rng.random() < 0.5 and _may_bend(cases[case]):
            tightest = max((speed / 3.6) ** 2 / _CORNERING, _TIGHTEST)
            changes["bend_radius"] = tightest / rng.uniform(-1, 1)
        yield Run(name, scenario.model_copy(update=changes), case, speed, seed)


def _varied(plan: Participant, pace: float, rng: np.random.Generator) -> Participant:
    if plan.attached or not plan.solid:
        return plan.model_copy(update={"speed": plan.speed * pace})
    speed, size, along, across, heading = rng.uniform(-1, 1, 5).tolist()
    crosses = plan.heading % 180 != 0
    changes = {
        "speed": plan.speed * pace * (1 + _SPEED * speed),
        "size": tuple(side * (1 + _SIZE * size) for side in plan.size or SIZES[plan.kind]),
        "x": plan.x + _ALONG * along,
        "y": plan.y + _ACROSS * across,
        "heading": plan.heading + _HEADING * heading * crosses,
    }
    return plan.model_copy(update=changes)


def _may_bend(plans: tuple[Participant, ...]) -> bool:
    """A long block is straight, and would cut across a bend."""
    return all(plan.kind in SIZES for plan in plans)


def course_of(run: Run, rig: Rig) -> Course:
    stage = Stage(run, rig.vehicle)
    unbraked, first_sights = _drive(run, stage, rig, inf)
    if unbraked.impact_speed is None:
        is_near = unbraked.gap is not None and unbraked.gap < NEAR_MISS
        return Course.NEAR_MISS if is_near else Course.HARMLESS
    braked, _ = _drive(run, stage, rig, first_sights)
    return Course.AVOIDABLE if braked.impact_speed is None else Course.UNAVOIDABLE


def _drive(run: Run, stage: Stage, rig: Rig, braking_from: float) -> tuple[Outcome, float]:
    """Also returns when the first participant came into sight."""
    trial, first_sight = Trial(run, stage), inf
    while not trial.finished:
        if first_sight == inf:
            scene = stage.scene(trial.time, trial.bumper)
            target = scene.box(scene.actors[stage.first_participant], rig.lidar.height)
            first_sight = trial.time if target in in_sight(scene, rig.lidar.height) else inf
        trial.respond(Level.BRAKE if trial.time >= braking_from else Level.SAFE, "")
    return trial.outcome, first_sight
