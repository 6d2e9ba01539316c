"""The brake assist on exact tracks: a table of situations, then its behaviour over time."""

from dataclasses import dataclass, replace
from functools import partial
from math import cos, pi, sin

import numpy as np
import pytest

from eba_node.brake_assist import BrakeAssist, BrakeSettings
from eba_node.driver import Driver
from mlsf_core.files import read_yaml
from mlsf_core.health import EgoHealth, SensorHealth
from mlsf_core.resources import resource
from mlsf_core.types import SECOND, EgoMotion, Level, Object3D, Objects, Sensor
from mlsf_perception.tracking.tracker import Tracker, TrackerSettings

SAFE, WARN, BRAKE = Level.SAFE, Level.WARN, Level.BRAKE
BOTH = frozenset(Sensor)
LIDAR, CAMERA = frozenset({Sensor.LIDAR}), frozenset({Sensor.CAMERA})
BUMPER, ROAD = 2.9, -1.73
CAR, PERSON, BICYCLE = (4.0, 1.7, 1.5), (0.5, 0.5, 1.8), (1.9, 0.5, 1.8)


def thing(label, size, gap, y=0.0, velocity=(0.0, 0.0), lift=0.0, **more):
    """Stands `gap` before the bumper."""
    position = (BUMPER + gap + size[0] / 2, y, ROAD + lift + size[2] / 2)
    more = {"sensors": BOTH, "id": 7} | more
    return Object3D(position, size, label=label, velocity=velocity, **more)


def car(gap, y=0.0, velocity=(0.0, 0.0), **more):
    return thing("car", CAR, gap, y, velocity, **more)


def in_bend(item, radius, speed=0.0):
    """Moves `item` from the straight road to one that bends left."""
    x, y, z = item.position
    turn, arm = x / radius, radius - y
    position = (arm * sin(turn), radius - arm * cos(turn), z)
    velocity = (speed * cos(turn), speed * sin(turn))
    return replace(item, position=position, yaw=turn, velocity=velocity)


def frame(number, items, speed=14.0, yaw_rate=0.0, sensors=BOTH):
    ego = EgoMotion(None if speed is None else (speed, 0.0), yaw_rate)
    return Objects(number * SECOND // 10, tuple(items), sensors, ego)


@pytest.fixture
def assist(rig):
    return BrakeAssist(rig.vehicle, rig.lidar, BrakeSettings())


def settle(assist, items, speed=14.0, yaw_rate=0.0, sensors=BOTH):
    """The alert at the end of a second in which everything has moved to where `items` says."""

    def earlier(item, time):
        x, y, z = item.position
        travel = (speed or 0) * time * np.exp(0.5j * yaw_rate * time)
        turn = np.exp(-1j * yaw_rate * time)
        place = (complex(x, y) + complex(*item.velocity) * time - travel) * turn
        return replace(item, position=(place.real, place.imag, z))

    for number in range(10):
        then = [earlier(item, (number - 9) / 10) for item in items]
        alert = assist.judge(frame(number, then, speed, yaw_rate, sensors))
    return alert


@pytest.mark.parametrize(("score", "level"), [(0.15, SAFE), (0.5, BRAKE)])
def test_an_obstacle_without_a_class_must_be_solid(assist, score, level):
    item = thing("unknown", (1.5, 0.9, 1.2), 12, score=score, sensors=LIDAR)
    assert settle(assist, [item]).level == level


def test_a_car_whose_speed_is_only_roughly_known_is_not_taken_to_stand(assist):
    rough = tuple(np.diag([1.0, 0.1, 25.0, 0.5]).ravel())
    assert settle(assist, [car(30, velocity=(4.5, 0.0), covariance=rough)]).level == SAFE
    assert settle(assist, [car(30, velocity=(2.0, 0.0), covariance=rough)]).level == WARN


@dataclass
class Case:
    title: str
    item: Object3D
    level: Level
    reason: str = "no threat"
    speed: float | None = 14.0
    yaw_rate: float = 0.0
    sensors: frozenset = BOTH


NEW = tuple(np.diag([0.1, 0.1, 15**2, 6**2]).flat)
USUAL = tuple(np.diag([0.01, 0.01, 0.4**2, 0.4**2]).flat)
COASTING = tuple(np.diag([0.1, 0.1, 0.9**2, 0.9**2]).flat)
NO_SPEED = "(no ego speed: relative motion only)"
# fmt: off
CASES = [
    Case("a stopped car far ahead", car(50), SAFE),
    Case("a stopped car two seconds ahead", car(28), WARN, "car ahead"),
    Case("a stopped car at braking distance", car(18), BRAKE, "car ahead"),
    Case("the same gap at half the speed", car(18), SAFE, speed=7.0),
    Case("a stopped car half in the lane", car(18, y=0.85), BRAKE, "car ahead"),
    Case("a parked car passed at arm's length", car(10, y=-2.1), SAFE),
    Case("a graze that the driver has seconds to steer out of", car(30, y=1.65), SAFE),
    Case("following closely at the same speed", car(5, velocity=(14, 0)), SAFE),
    Case("closing on a slower car", car(12, velocity=(8, 0)), WARN, "car ahead"),
    Case("the car ahead brakes hard", car(7, velocity=(12, 0), acceleration=(-7, 0)),
         BRAKE, "car braking ahead"),
    Case("the same track, unseen for a while", car(7, velocity=(13, 0), acceleration=(-7, 0),
         covariance=COASTING), SAFE),
    Case("the car ahead pulls away", car(4, velocity=(16, 0)), SAFE),
    Case("a slower car cuts in", car(5, y=2.2, velocity=(7, -1.5)), BRAKE, "car cutting in"),
    Case("a faster car cuts in", car(5, y=2.2, velocity=(17, -1.5)), SAFE),
    Case("the car ahead turns off in time", car(18, y=-0.8, velocity=(4, -2)), SAFE),
    Case("the car ahead has begun to turn off", car(5.9, -0.8, (3.7, -1.1), yaw=-0.42), SAFE,
         "dismissed car ahead: its driver can still give way", speed=10.3),
    Case("the same car, drifting in its lane", car(5.9, -0.8, (3.7, -0.55)), BRAKE, "car ahead",
         speed=10.3),
    Case("a turning car's corner swings back", car(9, velocity=(3.5, 0), acceleration=(-4, 0),
         yaw=-0.25), SAFE, "dismissed car ahead: the road seems to bend before it", speed=10.0),
    Case("oncoming traffic in its lane", car(25, y=3.3, velocity=(-14, -0.6)), SAFE),
    Case("the same, its box jumping sideways", car(22, y=3.3, velocity=(-14, -3.8)), SAFE),
    Case("an oncoming car veers into the lane", car(22, y=3.3, velocity=(-14, -3.8), yaw=0.26),
         BRAKE, "car oncoming"),
    Case("a car slides across the path in time", car(18, y=-3, velocity=(-0.8, 5.6)), SAFE),
    Case("a car comes head on", car(30, velocity=(-14, 0)), BRAKE, "car oncoming"),
    Case("the same, while its driver has time to give way", car(56, velocity=(-14, 0)), SAFE,
         "dismissed car oncoming: its driver can still give way"),
    Case("a parked car whose heading shows a bend", car(30, y=-0.5, yaw=0.22), SAFE,
         "dismissed car ahead: the road seems to bend before it"),
    Case("the same at braking distance", car(17, y=-0.5, yaw=0.22), BRAKE, "car ahead"),
    Case("a car that changes into the lane stays there", car(9, y=1.5, velocity=(5, -3),
         yaw=-0.4), BRAKE, "car cutting in"),
    Case("a barrier at 20 degrees", thing("unknown", (10, 0.1, 0.8), 13, yaw=0.35),
         BRAKE, "obstacle ahead"),
    Case("a car closes from behind", car(-14, velocity=(25, 0)), SAFE),
    Case("a car alongside drifts over", car(-4, y=2.2, velocity=(13, -1)), SAFE),
    Case("a pedestrian steps out", thing("pedestrian", PERSON, 17, -1.9, (0, 1.4)),
         BRAKE, "pedestrian crossing from the right"),
    Case("a pedestrian will have crossed", thing("pedestrian", PERSON, 25, 0, (0, 1.4)), SAFE),
    Case("a pedestrian may not have crossed", thing("pedestrian", PERSON, 18, -0.9, (0, 1.7),
         covariance=USUAL), BRAKE, "pedestrian crossing from the right"),
    Case("a pedestrian arrives after the vehicle", thing("pedestrian", PERSON, 14, -5, (0, 1.4)),
         SAFE),
    Case("a pedestrian walks along the kerb", thing("pedestrian", PERSON, 15, -1.6, (1.4, 0.3)),
         SAFE),
    Case("a cyclist crosses", thing("cyclist", BICYCLE, 17, 5.5, (0, -4.2), yaw=-pi / 2),
         BRAKE, "cyclist crossing from the left"),
    Case("a crate that no class fits", thing("unknown", (0.6, 0.6, 0.6), 17, sensors=LIDAR),
         BRAKE, "obstacle ahead"),
    Case("a wall wider than the path", thing("unknown", (0.3, 12, 2), 17), BRAKE, "obstacle ahead"),
    Case("a steel plate", thing("unknown", (3.7, 2.4, 0.03), 15), SAFE),
    Case("a bridge", thing("unknown", (8, 20, 1), 15, lift=4.0), SAFE),
    Case("a barrier at windscreen height", thing("unknown", (0.1, 5, 0.1), 15, lift=1.1),
         BRAKE, "obstacle ahead"),
    Case("a guard rail where a bend begins", thing("unknown", (10, 0.1, 0.8), 14, -0.6, yaw=0.15),
         SAFE, "dismissed obstacle ahead: taken for the road's edge"),
    Case("a fence across the road", thing("unknown", (10, 0.1, 0.8), 12, yaw=1.4),
         BRAKE, "obstacle ahead"),
    Case("a track so new that its speed is unknown", car(15, covariance=NEW), SAFE,
         "dismissed car ahead: its speed is not known yet"),
    Case("a track that jumps towards the path", car(20, 8, (-8, -7), acceleration=(-6, -5)), SAFE),
    Case("the vehicle's own bonnet", thing("unknown", (1, 1.5, 0.9), -0.9, 0, (14, 0)), SAFE),
    Case("a stopped car in a bend", in_bend(car(18), 60), BRAKE, "car ahead", yaw_rate=14 / 60),
    Case("a car straight ahead, outside the bend", car(18), SAFE, yaw_rate=14 / 60),
    Case("oncoming traffic in a bend", in_bend(car(25, y=3.3), 60, -14), SAFE, yaw_rate=14 / 60),
    Case("standing in a queue", car(0.5), SAFE, "standing", speed=0.0),
    Case("creeping up to a parked car", car(0.7), SAFE,
         "dismissed car ahead: the driver is manoeuvring", speed=0.6),
    Case("rolling up to a queue", car(3.6), SAFE, speed=2.0),
    Case("rolling into a queue", car(1.5), BRAKE, "car ahead", speed=2.0),
    Case("reversing", car(0.5), SAFE, "reversing: nothing behind is judged", speed=-2.0),
    Case("closing fast without ego speed", car(18, velocity=(-14, 0)),
         BRAKE, f"car ahead {NO_SPEED}", speed=None),
    Case("a pedestrian steps out without ego speed", thing("pedestrian", PERSON, 17, -2.1,
         (-14, 1.4)), BRAKE, f"pedestrian crossing from the right {NO_SPEED}", speed=None),
    Case("a steady gap without ego speed", car(3), SAFE, f"no threat {NO_SPEED}", speed=None),
    Case("a car that a working LiDAR does not see", car(18, sensors=CAMERA), WARN, "car ahead"),
    Case("the same, and the camera is unsure", car(18, sensors=CAMERA, score=0.4), SAFE,
         "dismissed car ahead: the LiDAR finds nothing there"),
    Case("the LiDAR has died", car(18, sensors=CAMERA), BRAKE, "car ahead (no LiDAR)",
         sensors=CAMERA),
    Case("the camera has died", thing("unknown", CAR, 18, sensors=LIDAR),
         BRAKE, "obstacle ahead (no camera)", sensors=LIDAR),
    Case("every sensor has died", car(50), Level.UNAVAILABLE, "no sensor delivers",
         sensors=frozenset()),
]
# fmt: on


@pytest.mark.parametrize("case", CASES, ids=lambda case: case.title)
def test_situation(assist, case):
    how = {"speed": case.speed, "yaw_rate": case.yaw_rate, "sensors": case.sensors}
    alert = settle(assist, [case.item], **how)
    assert (alert.level, alert.reason) == (case.level, case.reason)
    assert (alert.object_id == case.item.id) == (case.level >= WARN)


def test_time_to_collision_is_the_gap_over_the_closing_speed(assist):
    alert = settle(assist, [car(13, velocity=(8, 0))])
    assert alert.time_to_collision == pytest.approx(13 / 6)
    assert type(alert.time_to_collision) is float


def test_the_alert_names_the_most_urgent_object(assist):
    slower, stopped = car(12, velocity=(8, 0), id=1), car(22, id=2)
    assert settle(assist, [slower, stopped]).object_id == 2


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
