"""The brake assist's behaviour over time."""

from dataclasses import replace
from functools import partial

import numpy as np
import pytest

from eba_node.brake_assist import BrakeAssist
from eba_node.driver import Driver
from eba_node.settings import BrakeSettings
from mlsf_core.files import read_yaml, resource
from mlsf_core.health import EgoHealth, SensorHealth
from mlsf_core.types import SECOND, EgoMotion
from mlsf_perception.tracking.settings import TrackerSettings
from mlsf_perception.tracking.tracker import Tracker

from .exact_tracks import BRAKE, CAMERA, LIDAR, NO_SPEED, SAFE, WARN, car, frame, settle, thing


def levels(assist, frames):
    return [assist.judge(tracks).level for tracks in frames]


def test_a_ghost_of_two_frames_raises_nothing(assist):
    frames = [frame(n, [car(10)] if n % 4 < 2 else []) for n in range(12)]
    assert set(levels(assist, frames)) == {SAFE}


def test_a_new_id_does_not_restart_the_confirmation(assist):
    frames = [frame(n, [car(18 - 1.4 * n, id=n)]) for n in range(3)]
    assert levels(assist, frames) == [SAFE, SAFE, BRAKE]


def test_an_alert_bridges_missed_frames_and_then_ends(assist):
    frames = [frame(n, [car(28)] if n < 5 or n == 8 else []) for n in range(15)]
    assert levels(assist, frames)[2:] == [WARN] * 11 + [SAFE] * 2


def test_brake_holds_until_the_vehicle_has_stopped(assist):
    gap, speed, seen = 19.0, 14.0, []
    for number in range(30):
        seen.append((speed, assist.judge(frame(number, [car(gap)], speed)).level))
        speed = max(speed - 0.9, 0.0) if number >= 2 else speed
        gap -= speed / 10
    assert {level for speed, level in seen[2:] if speed > 0.6} == {BRAKE}
    assert seen[-1] == (0.0, SAFE)


def test_brake_ends_when_the_car_ahead_drives_off(assist):
    frames = [frame(n, [car(15, velocity=(0 if n < 5 else 15, 0))]) for n in range(12)]
    assert levels(assist, frames)[2:] == [BRAKE] * 7 + [SAFE] * 3


def test_a_driver_who_already_brakes_enough_is_not_warned(rig):
    def approach(slowing):
        assist = BrakeAssist(rig.vehicle, rig.lidar, BrakeSettings())
        return levels(assist, [frame(n, [car(30)], 14 - slowing * n / 10) for n in range(4)])[-1]

    assert (approach(1.0), approach(4.5)) == (WARN, SAFE)


def test_a_driver_who_is_turning_the_wheel_is_warned_later(rig):
    def approach(yaw_rates):
        assist = BrakeAssist(rig.vehicle, rig.lidar, BrakeSettings())
        frames = [frame(n, [car(30)], yaw_rate=rate) for n, rate in enumerate(yaw_rates)]
        return levels(assist, frames)[-1]

    assert (approach([0.0] * 6), approach([0.1, 0.05, 0.0, 0.0, 0.0, 0.0])) == (WARN, SAFE)


def test_a_jolt_of_the_gyro_is_not_taken_for_steering(assist):
    rates = [0.0] * 8 + [0.06] + [0.0] * 3
    frames = [frame(n, [car(30)] * (n > 8), yaw_rate=rate) for n, rate in enumerate(rates)]
    assert levels(assist, frames)[-1] == WARN


def test_one_odd_box_does_not_overturn_a_dismissal(rig):
    def approach(lengths):
        assist = BrakeAssist(rig.vehicle, rig.lidar, BrakeSettings())
        rails = [thing("unknown", (length, 0.1, 0.8), 28, yaw=0.2) for length in lengths]
        return max(levels(assist, [frame(n, [rail]) for n, rail in enumerate(rails)]))

    assert (approach([6, 6, 6, 2, 6]), approach([6, 6, 6, 2, 2])) == (SAFE, WARN)


@pytest.mark.parametrize(
    ("gap", "drift", "level"),
    [(17, 0.0, BRAKE), (28, 0.0, SAFE), (17, -0.3, SAFE)],
    ids=["the gyro lies", "which is no cause to warn", "the turn is true"],
)
def test_a_sudden_turn_without_scenery_is_held_against_the_places(assist, gap, drift, level):
    health = SensorHealth(0, ego=EgoHealth(turn_in_doubt=True))
    frames = [frame(n, []) for n in range(5)]
    frames += [frame(n, [car(gap, drift * (n - 8))] * (n > 7), yaw_rate=0.2) for n in range(5, 14)]
    assert max(assist.judge(each, health).level for each in frames) == level


def tracked(frames):
    tracker = Tracker(TrackerSettings())
    return [tracker.update(each, each.ego) for each in frames]


def test_a_child_who_steps_out_is_braked_for_in_its_fourth_frame(assist):
    child = partial(thing, "unknown", (0.3, 0.6, 1.15), sensors=LIDAR, score=0.9)
    frames = [frame(n, [], 11.0) for n in range(-5, 0)]
    frames += [frame(n, [child(15.4 - 1.1 * n, -1.95 + 0.14 * n)], 11.0) for n in range(4)]
    assert levels(assist, tracked(frames))[5:] == [SAFE, SAFE, SAFE, BRAKE]


def test_a_post_that_comes_out_of_hiding_is_not_taken_to_move(assist):
    widths = [0.9 - 0.1 * abs(n - 8) for n in range(12)]
    frames = [
        frame(n, [thing("unknown", (0.3, width, 1.2), 20 - 1.1 * n, -1.3 - width / 2)], 11.0)
        for n, width in enumerate(widths)
    ]
    assert set(levels(assist, tracked(frames))) == {SAFE}


def test_the_gyros_noise_is_averaged_away_and_a_turn_is_followed_at_once():
    for seed in range(10):
        true = np.r_[np.zeros(40), np.full(10, 0.12)]
        driver, rates, steering = Driver(), [], []
        for n, rate in enumerate(np.random.default_rng(seed).normal(true, 0.01)):
            driver.observe(n * SECOND // 10, EgoMotion((22.0, 0.0), rate))
            rates.append(driver.yaw_rate)
            steering.append(driver.steering)
        assert np.abs(rates[15:40]).mean() < 0.006
        assert np.median(steering[15:40]) < 0.01
        assert rates[40] == pytest.approx(0.12, abs=0.04)
        assert steering[40] > 2


def test_without_odometry_the_roadside_shows_the_bend(rig):
    def passing(posts):
        things = [replace(car(14), label="unknown")]
        things += [car(5 + 3 * n, y=30.0 * (-1) ** n, id=10 + n) for n in range(posts)]
        flowing = [
            replace(item, velocity=(-10 + 0.25 * item.position[1], -0.25 * item.position[0]))
            for item in things
        ]
        assist = BrakeAssist(rig.vehicle, rig.lidar, BrakeSettings())
        return assist.judge(frame(0, flowing, speed=None))

    assert np.max(passing(0).path, axis=0)[1] < 1
    bent = BrakeAssist(rig.vehicle, rig.lidar, BrakeSettings()).judge(frame(0, [], 10.0, 0.25))
    np.testing.assert_allclose(passing(20).path, bent.path, atol=1e-6)
    assert passing(20).reason.endswith(NO_SPEED)


def test_a_stamp_that_goes_backwards_starts_afresh(assist):
    assert settle(assist, [car(15)]).level == BRAKE
    assert assist.judge(frame(0, [])).level == SAFE


def test_weaker_brakes_are_used_earlier(rig, assist):
    wet = BrakeAssist(rig.vehicle, rig.lidar, BrakeSettings(deceleration=4.0))
    assert (settle(assist, [car(28)]).level, settle(wet, [car(28)]).level) == (WARN, BRAKE)


def test_the_drawn_path_starts_at_the_bumper_grows_with_speed_and_bends(assist, rig):
    slow, fast, turning = (
        np.array(assist.judge(frame(0, [], speed, yaw_rate)).path)
        for speed, yaw_rate in [(5, 0), (20, 0), (20, 0.1)]
    )
    assert slow[:, 0].min() == rig.vehicle.front
    assert np.ptp(slow[:, 1]) == pytest.approx(rig.vehicle.width)
    assert np.ptp(fast[:, 0]) > 3 * np.ptp(slow[:, 0])
    assert turning[:, 1].max() > 5


@pytest.mark.parametrize(
    ("item", "level"),
    [
        pytest.param(car(4.9, y=0.5), BRAKE, id="a corner inside the patch"),
        pytest.param(car(5.1, y=0.5), SAFE, id="a corner beyond it"),
        pytest.param(car(2), SAFE, id="it misses a car wider than the patch"),
    ],
)
def test_the_papers_rule(rig, item, level):
    settings = BrakeSettings(**read_yaml(resource("config/paper.yaml"))["eba"])
    assert BrakeAssist(rig.vehicle, rig.lidar, settings).judge(frame(0, [item])).level == level


def test_each_objection_is_named(rig):
    def reason(frames):
        assist = BrakeAssist(rig.vehicle, rig.lidar, BrakeSettings())
        return [assist.judge(each) for each in frames][-1].reason.removeprefix("dismissed ")

    braking = [frame(n, [car(30)], 14 - 0.45 * n) for n in range(4)]
    steering = [frame(n, [car(30)], yaw_rate=rate) for n, rate in enumerate([0.1, 0, 0, 0, 0, 0])]
    assert reason(braking) == "car ahead: the driver is braking already"
    assert reason(steering) == "car ahead: the driver is steering round it"
    assert reason([frame(0, [car(15)])]) == "car ahead: not confirmed yet"


def test_a_camera_alone_warns_of_what_comes_on_and_brakes_for_where_it_is(rig):
    def level(gap):
        assist = BrakeAssist(rig.vehicle, rig.lidar, BrakeSettings())
        oncoming = car(gap, velocity=(-14, 0), sensors=CAMERA)
        return settle(assist, [oncoming], sensors=CAMERA).level

    assert (level(30), level(17)) == (WARN, BRAKE)
