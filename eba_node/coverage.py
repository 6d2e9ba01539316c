"""How far the working sensors see, against how far the vehicle needs to."""

from dataclasses import dataclass
from math import hypot, inf

from calibration.rig import Vehicle
from eba_node.settings import BrakeSettings
from mlsf_core.health import LidarHealth
from mlsf_core.types import HealthStatus, Object3D, Objects, Sensor


@dataclass(frozen=True)
class Coverage:
    ahead: float
    """From the bumper, by the sensor that sees farthest, m."""
    trusted: float
    """From the LiDAR, within which its silence outweighs the camera, m."""

    @classmethod
    def of(
        cls, tracks: Objects, lidar: LidarHealth | None, vehicle: Vehicle, settings: BrakeSettings
    ) -> "Coverage":
        """A LiDAR whose range nobody has measured is taken to see all."""
        reach = 0.0
        if Sensor.LIDAR in tracks.sensors:
            reach = inf if lidar is None or lidar.range is None else lidar.range
        camera = settings.camera_range if Sensor.CAMERA in tracks.sensors else 0.0
        is_healthy = lidar is None or lidar.status is HealthStatus.OK
        return cls(max(reach, camera), reach + vehicle.front if is_healthy and reach else 0.0)

    def is_solid(self, item: Object3D) -> bool:
        """Whether the LiDAR has seen it, or could not have."""
        return Sensor.LIDAR in item.sensors or hypot(*item.position[:2]) >= self.trusted
