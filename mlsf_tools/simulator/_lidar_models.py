"""The LiDARs that can be simulated."""

from typing import NamedTuple


class LidarModel(NamedTuple):
    """Angles are in degrees. The defaults are those of KITTI's Velodyne HDL-64E."""

    beams: int = 64
    highest: float = 2.0
    lowest: float = -24.8
    azimuth_step: float = 0.18
    field_of_view: float = 360.0
    dual_return: bool = False
    intensity: bool = True


MODELS = {
    "64": LidarModel(),
    "32": LidarModel(32, 10.67, -30.67, 0.17),  # as an HDL-32E, with beams 1.33° apart
    "16": LidarModel(16, 15.0, -15.0, 0.2),  # as a VLP-16, 2° apart
    "forward": LidarModel(126, 12.5, -12.5, 0.2, 120.0),  # as the solid-state units of cars
}
