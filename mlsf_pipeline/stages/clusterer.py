"""Turns a scan into boxes."""

from cmath import phase, rect

import numpy as np

from calibration.camera import Camera
from calibration.rig import Rig
from eba_node.path import DrivingPath
from eba_node.threat import HORIZON
from fault_monitor.camera.confidence import LIDAR_SURE
from mlsf_core.health import SensorHealth, Status
from mlsf_core.types import Objects, Vector2
from mlsf_perception.lidar.clusterer import Clusterer
from mlsf_perception.lidar.region import Region
from mlsf_perception.lidar.settings import ClustererSettings
from mlsf_pipeline.stage import Inputs, Outputs, Stage

# From a road user's near end to its far one, m.
_CAR_LENGTH = 5.0
# What is cut off this far behind the bumper still shows that it comes in from the side, m.
_ALONGSIDE = 1.5


class Interest:
    def __init__(self, rig: Rig, settings: ClustererSettings) -> None:
        self._vehicle, self._settings = rig.vehicle, settings
        far = settings.max_range
        self._all_ahead = Region().along((0.0, 0.0), 0.0, 0.0, [(0.0, far), (far, far)])
        self._all_ahead.crop(np.zeros((0, 4), np.float32))  # compiles the kernel, or loads it
        self._in_view = _view(rig.main_camera) if rig.cameras else Region()

    def region(self, health: SensorHealth, is_checked: bool) -> Region | None:
        """None stands for the whole scan. The less is known of the path, the more is looked at."""
        ego, lidar = health.ego, health.lidar
        if ego.motion.velocity is None:  # the tracker takes the speed from the roadside
            return None
        is_clear = is_checked and lidar is not None and lidar.status is Status.OK
        if ego.speed_in_doubt or ego.turn_in_doubt or not is_clear:
            return self._all_ahead
        path, speed = DrivingPath.of(self._vehicle, ego.motion), max(ego.motion.velocity[0], 0.0)
        far = self._settings.max_range
        # Twice as far round a bend as is judged, so that a track is there when its turn comes.
        bent = self._widths(speed, min(far, 2 * path.reach))
        region = self._in_view.along(path.start, path.heading, path.curvature, bent)
        return region.along(path.start, 0.0, 0.0, self._widths(speed, far))  # a bend may end

    def _widths(self, speed: float, end: float) -> list[Vector2]:
        """The lanes beside the path, and a funnel from which crossing traffic can meet the vehicle.

        What is hit in t seconds is `speed * t` along the path, and its own speed times t aside.
        """
        settings = self._settings
        lanes = self._vehicle.width / 2 + settings.region_margin
        gain = min(max(settings.region_width - lanes, 0.0), settings.crossing_speed * HORIZON)
        widest_from, widest_to = (
            speed * gain / settings.crossing_speed,
            speed * HORIZON + _CAR_LENGTH,
        )
        widths = [
            (-_ALONGSIDE, lanes),
            (0.0, lanes),
            (widest_from, lanes + gain),
            (widest_to, lanes + gain),
            (widest_to, lanes),
            (max(end, widest_to), lanes),
        ]
        return [(min(along, end), width) for along, width in widths]


def _view(camera: Camera) -> Region:
    """As far as the fault monitor holds the camera's boxes against the LiDAR's."""
    left, right = (complex(*camera.ray(u, camera.height / 2)[:2]) for u in (0, camera.width))
    half_angle = abs(phase(left * right.conjugate())) / 2
    rim = [rect(LIDAR_SURE, angle) for angle in np.linspace(half_angle, 0, 5).tolist()]
    widths = [(0.0, 0.0), *((place.real, place.imag) for place in rim)]
    x, y, _ = camera.position.tolist()
    return Region().along((x, y), phase(right) + half_angle, 0.0, widths)


class ClustererStage(Stage[Clusterer]):
    sections, lane = ("clusterer",), "lidar"
    _own: Clusterer | None = None

    def build(self) -> Clusterer:
        settings = self.config.clusterer
        self._interest = Interest(self.rig, settings) if settings.region == "path" else None
        self._own = Clusterer(self.rig, settings)
        return self._own

    def step(self, inputs: Inputs) -> Outputs:
        stamp, scan = inputs.frame.stamp, inputs.scan(self.rig)
        if scan is None:
            return {"clusters": Objects(stamp)}
        # A clusterer that was passed in gets the whole scan: it may judge the LiDAR by its size.
        if self.algorithm is not self._own or self._interest is None:
            return {"clusters": self.algorithm(stamp, scan)}
        region = self._interest.region(inputs.health, inputs.is_checked)
        return {"clusters": self.algorithm(stamp, scan, region)}
