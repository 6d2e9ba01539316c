"""Between `SensorHealth` and its message, without loss."""

from math import isnan, nan

from mlsf import msg
from mlsf_core.health import EGO, LIDAR, EgoHealth, LidarHealth, SensorHealth, Status
from mlsf_core.ros.conversions import header
from mlsf_core.sensor_messages import stamp_of
from mlsf_core.types import EgoMotion


def sensor_health_message(health: SensorHealth) -> msg.SensorHealthArray:
    ego, motion = health.ego, health.ego.motion
    message = msg.SensorHealthArray(
        header=header(health.stamp, ""),
        sensors=[_sensor_message(name, sensor) for name, sensor in health.sensors.items()],
        has_ego_speed=motion.velocity is not None,
        ego_source=motion.source,
        speed_in_doubt=ego.speed_in_doubt,
        turn_in_doubt=ego.turn_in_doubt,
        clock_correction=health.clock_correction,
    )
    message.ego.linear.x, message.ego.linear.y = map(float, motion.velocity or (0, 0))
    message.ego.angular.z = float(motion.yaw_rate)
    return message


def read_sensor_health(message: msg.SensorHealthArray) -> SensorHealth:
    sensors, twist = {each.name: each for each in message.sensors}, message.ego
    lidar = _lidar(sensors[LIDAR]) if LIDAR in sensors else None
    lidars = tuple(_lidar(sensors[name]) for name in sensors if name.startswith(f"{LIDAR}/"))
    velocity = (twist.linear.x, twist.linear.y) if message.has_ego_speed else None
    verdict = sensors.get(EGO, msg.SensorHealth())
    ego = EgoHealth(
        Status(verdict.status),
        verdict.cause,
        EgoMotion(velocity, twist.angular.z, message.ego_source),
        message.speed_in_doubt,
        message.turn_in_doubt,
    )
    return SensorHealth(stamp_of(message), message.clock_correction, lidar, ego, lidars)


def _lidar(message: msg.SensorHealth) -> LidarHealth:
    reach = None if isnan(message.range) else message.range
    return LidarHealth(Status(message.status), message.cause, reach, message.name[len(LIDAR) + 1 :])


def _sensor_message(name: str, sensor: LidarHealth | EgoHealth) -> msg.SensorHealth:
    reach = sensor.range if isinstance(sensor, LidarHealth) else None
    return msg.SensorHealth(
        name=name,
        status=int(sensor.status),
        cause=sensor.cause,
        range=nan if reach is None else float(reach),
    )
