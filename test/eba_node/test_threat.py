"""The path's geometry, and the closed forms of braking against a step-by-step stop."""

import numpy as np
import pytest

from eba_node.path import DrivingPath
from eba_node.settings import BrakeSettings
from eba_node.threat import assess
from mlsf_core.types import EgoMotion, Object3D

TIMES = np.arange(0, 8, 0.002)


@pytest.mark.parametrize("curvature", [0.0, 1e-16, -1e-6, 0.01, -0.2])
def test_placing_and_locating_undo_each_other(curvature):
    rng = np.random.default_rng(0)
    path = DrivingPath((2.9, 0.2), 1.8, 0.1, curvature)
    along, across = rng.uniform(0, min(path.reach, 80), 50), rng.uniform(-3, 3, 50)
    places = np.array(list(map(path.place, along, across)))
    np.testing.assert_allclose(path.locate(places), (along, across), atol=1e-6)


def test_the_path_is_where_the_bumper_goes(rig):
    speed, yaw_rate = 8.0, 0.2
    turn = yaw_rate * np.linspace(0, 3, 20)
    lidar = speed / yaw_rate * np.column_stack([np.sin(turn), 1 - np.cos(turn)])
    bumper = lidar + rig.vehicle.front * np.column_stack([np.cos(turn), np.sin(turn)])
    _, across = DrivingPath.of(rig.vehicle, EgoMotion((speed, 0.0), yaw_rate)).locate(bumper)
    assert np.abs(across).max() < 0.05


def travel(speed, deceleration, start):
    return np.cumsum(np.maximum(speed - deceleration * np.maximum(TIMES - start, 0), 0)) * 0.002


def test_the_last_moment_and_the_needed_deceleration_both_leave_the_standoff():
    rng, settings, path = np.random.default_rng(1), BrakeSettings(), DrivingPath((0.0, 0.0), 1.8)
    checked = 0
    for _ in range(150):
        speed, gap = rng.uniform(5, 25), rng.uniform(8, 50)
        lead_speed, braking = rng.choice([0, rng.uniform(2, speed)]), rng.choice([0, 2, 6])
        motion = {"velocity": (lead_speed, 0), "acceleration": (-braking, 0)}
        lead = Object3D((gap + 2, 0, 0), (4, 1.7, 1.5), label="car", **motion)
        threat = assess(lead, path, EgoMotion((speed, 0.0)), settings)
        if threat is None or threat.time_to_brake < 0:
            continue
        assumed = threat.motion.at_worst()
        assert assumed.braking >= braking * (lead_speed > 0)
        rear = gap + travel(lead_speed, assumed.braking, 0)
        late = travel(speed, settings.deceleration, threat.time_to_brake + settings.brake_delay)
        gently = travel(speed, threat.deceleration, settings.brake_delay)
        assert (rear - late).min() == pytest.approx(settings.standoff, abs=0.1)
        assert (rear - gently).min() == pytest.approx(settings.standoff, abs=0.1)
        checked += 1
    assert checked > 50
