"""Chooses the part of a scan that is clustered when the setting `clusterer.region` is `path`."""

from cmath import phase, rect

import numpy as np

from calibration.camera import Camera
from calibration.rig import Rig
from eba_node.path import DrivingPath
from eba_node.threat import HORIZON
from fault_monitor.camera.confidence import RELIABLE_LIDAR_RANGE
from mlsf_core.health import SensorHealth
from mlsf_core.types import HealthStatus, Vector2
from mlsf_perception.lidar.region import Region
from mlsf_perception.lidar.settings import ClustererSettings

# The funnel for crossing traffic is this much longer, to hold a road user's far end too, m.
_CAR_LENGTH = 5.0
# The region starts this far behind the front bumper, so that a road user who cuts in is seen to
# come from the side, m.
_BEHIND_BUMPER = 1.5


class RegionOfInterest:
    """Follows the driving path, and covers more of the scan the less certain that path is."""

    def __init__(self, rig: Rig, settings: ClustererSettings) -> None:
        self._vehicle, self._settings = rig.vehicle, settings
        far = settings.max_range
        self._all_ahead = Region().along((0.0, 0.0), 0.0, 0.0, [(0.0, far), (far, far)])
        self._all_ahead.crop(np.zeros((0, 4), np.float32))  # compiles the kernel, or loads it
        self._camera_view = _camera_view(rig.main_camera) if rig.cameras else Region()

    def region(self, health: SensorHealth, is_checked: bool) -> Region | None:
        """The region for this frame, or None for the whole scan.

        `is_checked` says that `health` is the sensor monitor's verdict, and not an assumption.
        """
        ego, lidar = health.ego, health.lidar
        # Without a measured speed, the tracker estimates it from the objects at the roadside.
        if ego.motion.velocity is None:
            return None
        lidar_is_healthy = is_checked and lidar is not None and lidar.status is HealthStatus.OK
        if ego.speed_in_doubt or ego.turn_in_doubt or not lidar_is_healthy:
            return self._all_ahead
        path, speed = DrivingPath.of(self._vehicle, ego.motion), max(ego.motion.velocity[0], 0.0)
        far = self._settings.max_range
        # Follow a bend twice as far as the brake assist does, so that an object already has a track
        # when the brake assist first considers it.
        bent = self._half_widths(speed, min(far, 2 * path.reach))
        region = self._camera_view.along(path.start, path.heading, path.curvature, bent)
        # Add a straight corridor too, since the bend may end.
        return region.along(path.start, 0.0, 0.0, self._half_widths(speed, far))

    def _half_widths(self, speed: float, end: float) -> list[Vector2]:
        """The corridor as pairs of a distance along the path, up to `end`, and a half width there.

        It covers the lanes beside the path, and a funnel for crossing traffic. A road user who
        would be hit in t seconds is now `speed * t` along the path, and its own speed times t to
        the side.
        """
        settings = self._settings
        lanes = self._vehicle.width / 2 + settings.region_margin
        widening = min(max(settings.region_width - lanes, 0.0), settings.crossing_speed * HORIZON)
        widest_from, widest_to = (
            speed * widening / settings.crossing_speed,
            speed * HORIZON + _CAR_LENGTH,
        )
        widths = [
            (-_BEHIND_BUMPER, lanes),
            (0.0, lanes),
            (widest_from, lanes + widening),
            (widest_to, lanes + widening),
            (widest_to, lanes),
            (max(end, widest_to), lanes),
        ]
        return [(min(along, end), width) for along, width in widths]


def _camera_view(camera: Camera) -> Region:
    """The camera's field of view, out to the range at which its boxes are checked.

    The fault monitor expects a LiDAR object for every confident box in that area.
    """
    left, right = (complex(*camera.ray(u, camera.height / 2)[:2]) for u in (0, camera.width))
    half_angle = abs(phase(left * right.conjugate())) / 2
    rim = [rect(RELIABLE_LIDAR_RANGE, angle) for angle in np.linspace(half_angle, 0, 5).tolist()]
    widths = [(0.0, 0.0), *((point.real, point.imag) for point in rim)]
    x, y, _ = camera.position.tolist()
    return Region().along((x, y), phase(right) + half_angle, 0.0, widths)
