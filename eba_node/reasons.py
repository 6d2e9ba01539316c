"""An alert's reason, in words."""

from eba_node.threat import Threat
from mlsf_core.types import UNKNOWN, Objects, Sensor

_SENSOR_NAMES = {Sensor.CAMERA: "camera", Sensor.LIDAR: "LiDAR"}


def describe(threat: Threat) -> str:
    name = "obstacle" if threat.item.label == UNKNOWN else threat.item.label
    motion = threat.motion
    if motion.along < -abs(motion.across):
        return f"{name} oncoming"
    if abs(motion.across) > abs(motion.along):
        return f"{name} crossing from the {'right' if motion.across > 0 else 'left'}"
    if motion.across and not threat.in_path:
        return f"{name} cutting in"
    return f"{name} braking ahead" if motion.braking else f"{name} ahead"


def with_caveats(reason: str, tracks: Objects) -> str:
    """Adds what the judgement had to do without."""
    missing = [f"no {name}" for s, name in _SENSOR_NAMES.items() if s not in tracks.sensors]
    if tracks.ego.velocity is None:
        missing.append("no ego speed: relative motion only")
    return f"{reason} ({', '.join(missing)})" if missing else reason
