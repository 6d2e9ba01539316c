"""The brake assist on sensors that see little, on doubtful ego motion, and on bad time."""

from dataclasses import replace

import pytest

from eba_node.brake_assist import BrakeAssist
from eba_node.heartbeat import HeartbeatSettings, lifetime
from eba_node.settings import BrakeSettings
from mlsf_core.health import EgoHealth, LidarHealth, SensorHealth
from mlsf_core.types import SECOND, EgoMotion, HealthStatus, Level, Object3D, Objects, Sensor

BOTH = frozenset(Sensor)
LIDAR, CAMERA = frozenset({Sensor.LIDAR}), frozenset({Sensor.CAMERA})


def tracks(time, gap=None, speed=14.0, sensors=BOTH, yaw_rate=0.0, **more):
    more = {"sensors": sensors, "id": 7, "label": "car"} | more
    items = () if gap is None else (Object3D((4.9 + gap, 0, -1), (4, 1.7, 1.5), **more),)
    return Objects(round((10 + time) * SECOND), items, sensors, EgoMotion((speed, 0.0), yaw_rate))


def fog(reach):
    return SensorHealth(0, lidar=LidarHealth(HealthStatus.DEGRADED, "fog", reach))


@pytest.fixture
def judge(rig):
    """The last alert of a fresh brake assist."""

    def last_alert(frames, health=None):
        assist = BrakeAssist(rig.vehicle, rig.lidar, BrakeSettings())
        return [assist.judge(frame, health) for frame in frames][-1]

    return last_alert


def thrice(frame):
    return [replace(frame, stamp=frame.stamp + n * SECOND // 10) for n in range(3)]


@pytest.mark.parametrize(
    ("reach", "sensors", "level", "caveats"),
    [
        (45, LIDAR, Level.SAFE, "no camera, LiDAR range 45 m"),
        (20, LIDAR, Level.SAFE, "sees 20 m where a warning needs 36 m"),
        (15, LIDAR, Level.UNAVAILABLE, "LiDAR range 15 m, sees 15 m where stopping needs 16 m"),
        (15, BOTH, Level.SAFE, "LiDAR range 15 m"),
    ],
)
def test_the_alert_says_how_far_the_sensors_see(judge, reach, sensors, level, caveats):
    alert = judge([tracks(0, sensors=sensors)], fog(reach))
    assert alert.level is level
    assert alert.reason.endswith(f"{caveats})")


def test_short_sight_is_not_safe_for_want_of_a_speed(judge):
    without_speed = replace(tracks(0, sensors=LIDAR), ego=EgoMotion())
    assert judge([without_speed], fog(4)).level is Level.UNAVAILABLE


def test_short_sight_hides_no_threat(judge):
    assert judge(thrice(tracks(0, 10, sensors=LIDAR)), fog(12)).level is Level.BRAKE


@pytest.mark.parametrize(
    ("lidar", "level"),
    [
        (LidarHealth(range=80), Level.WARN),
        (LidarHealth(range=10), Level.BRAKE),
        (LidarHealth(HealthStatus.DEGRADED, "fog", 40), Level.BRAKE),
    ],
)
def test_the_lidars_silence_counts_only_where_it_is_healthy_and_sees(judge, lidar, level):
    by_camera = replace(tracks(0, 17, sensors=CAMERA), sensors=BOTH)
    assert judge(thrice(by_camera), SensorHealth(0, lidar=lidar)).level is level


def test_a_blind_lidar_is_named(judge):
    frozen = SensorHealth(0, lidar=LidarHealth(HealthStatus.FAILED, "frozen", 0))
    assert judge([tracks(0, sensors=CAMERA)], frozen).reason == "no threat (LiDAR blind: frozen)"
    alert = judge([tracks(0, sensors=frozenset())], frozen)
    assert alert.level is Level.UNAVAILABLE
    assert "LiDAR" in alert.reason


@pytest.mark.parametrize(
    "frame",
    [
        pytest.param(tracks(0, 17, speed=0.0, velocity=(-14, 0)), id="a speed of zero"),
        pytest.param(tracks(0, 17, speed=7.0, velocity=(-7, 0)), id="half the speed"),
        pytest.param(tracks(0, 17, yaw_rate=0.2, velocity=(0, 4.4)), id="a gyro's offset"),
    ],
)
def test_ego_motion_that_nothing_confirms_cannot_veto_brake(judge, frame):
    doubtful = EgoHealth(speed_in_doubt=True, turn_in_doubt=True)
    assert judge(thrice(frame), SensorHealth(0, ego=doubtful)).level is Level.BRAKE
    assert judge(thrice(frame), SensorHealth(0)).level < Level.BRAKE


@pytest.mark.parametrize(
    "bad",
    [
        pytest.param(tracks(0.3, 14, speed=0.0), id="a speed of zero"),
        pytest.param(tracks(0.3, sensors=frozenset()), id="no sensor"),
        pytest.param(tracks(1.3, 22, speed=12.0), id="a step forward"),
        pytest.param(tracks(-0.7, 22, speed=12.0), id="a step back"),
    ],
)
def test_brake_survives_a_bad_frame(judge, bad):
    assert judge([*thrice(tracks(0, 17)), bad]).level is Level.BRAKE


def test_brake_does_not_outlast_the_sensors(judge):
    blind = [tracks(n / 10, sensors=frozenset()) for n in range(3, 9)]
    assert judge([*thrice(tracks(0, 17)), *blind]).level is Level.UNAVAILABLE


@pytest.mark.parametrize("lateness", [0, 0.3])
@pytest.mark.parametrize("period", [0.05, 0.1, 0.2, 0.3])
@pytest.mark.parametrize("phase", [0, 0.3, 0.6, 0.9])
def test_brake_comes_in_the_last_frame_that_leaves_time(rig, period, lateness, phase):
    assist, speed = BrakeAssist(rig.vehicle, rig.lidar, BrakeSettings()), 22.0
    for number in range(100):
        gap = 80 - speed * period * (number + phase)
        alert = assist.judge(tracks(number * period, gap, speed), age=0.1 + lateness)
        if alert.level is Level.BRAKE:
            break
    spare = gap - speed * (0.3 + lateness) - 1.09 * speed**2 / 16
    assert 0 < spare < 0.1 + speed * (period + 0.05)


@pytest.mark.parametrize(
    ("period", "lateness", "seconds"), [(0.1, 0, 0.4), (0.1, 0.15, 0.25), (0.3, 0.3, 0.6)]
)
def test_late_data_holds_for_less_but_past_the_next_frame(period, lateness, seconds):
    assert lifetime(HeartbeatSettings(), period, lateness) == pytest.approx(seconds)


def test_a_stalled_frame_does_not_brake_for_all_that_is_ahead(rig):
    assist = BrakeAssist(rig.vehicle, rig.lidar, BrakeSettings())
    assert [assist.judge(each, age=3.0) for each in thrice(tracks(0, 45))][-1].level is Level.SAFE


def test_what_keeps_pace_just_ahead_draws_no_alert_from_the_errors_of_two_speeds(judge):
    assert judge(thrice(tracks(0, 0.2, velocity=(13.7, 0.0)))).level is Level.SAFE
    assert judge(thrice(tracks(0, 0.8, velocity=(12.5, 0.0)))).level is Level.BRAKE


def test_a_rail_round_a_bend_is_no_evidence_against_the_gyro(judge):
    """Its boxes keep their place beside the vehicle, as if that went straight and they stood."""
    rail = Object3D((30.0, 0.85, -1.3), (16.0, 0.3, 0.8), 0.29, score=0.9, sensors=LIDAR, id=1)
    rail = replace(rail, velocity=(0.1, 4.0))
    bend = replace(tracks(0, speed=16.7, yaw_rate=0.133), items=(rail,))
    frames = [replace(bend, stamp=n * SECOND // 10) for n in range(8)]
    assert judge(frames, SensorHealth(0, ego=EgoHealth(turn_in_doubt=True))).level is Level.SAFE
