"""Scans of hilly streets by any spinning LiDAR, which the flat-road simulator cannot give."""

from dataclasses import dataclass, replace

import numpy as np
import pytest

from calibration.rig import Lidar
from mlsf_core.geometry import rotation_2d
from mlsf_perception.lidar.clusterer import Clusterer
from mlsf_perception.lidar.settings import ClustererSettings

# Lowest and highest beam, beams, azimuth step (degrees), and height (m).
LIDARS = {
    "16 beams": (-15, 15, 16, 0.2, 1.9),
    "16 beams at the bumper": (-15, 15, 16, 0.2, 0.6),
    "32 beams": (-30.7, 10.7, 32, 0.17, 1.84),
    "64 beams": (-24.8, 2, 64, 0.18, 1.73),
    "128 beams on a van": (-22.5, 22.5, 128, 0.35, 2.6),
}


@dataclass
class Street:
    """Cuboids on a road whose height is a polyline over x, or over y with `across`."""

    rig: object
    lidar: str = "64 beams"
    profile: tuple = ((-200, 0), (200, 0))
    across: bool = False
    cuboids: tuple = ()

    @property
    def height(self):
        return LIDARS[self.lidar][-1]

    def ground(self, x, y):
        return np.interp(y if self.across else x, *np.transpose(self.profile)) - self.height

    def add(self, x, y, size, yaw=0.0, lift=0.0, reflectance=0.3, returned=0.95):
        centre = np.array([x, y, self.ground(x, y) + lift + size[2] / 2])
        self.cuboids += ((centre, np.array(size) / 2, yaw, reflectance, returned),)
        return self

    def car(self, x, y, yaw=0.0, **paint):
        self.add(x, y, (4.2, 1.75, 0.7), yaw, lift=0.25, **paint)
        return self.add(x, y, (2.4, 1.5, 0.5), yaw, lift=0.95, **paint)

    def bend(self, centre_y, radius, length, height, thickness=0.2):
        """A wall that starts beside the vehicle and circles (0, centre_y)."""
        for angle in np.arange(0, length, 1.0) / radius:
            turn = np.sign(centre_y) * angle
            x, y = radius * np.sin(angle), centre_y - np.sign(centre_y) * radius * np.cos(angle)
            self.add(x, y, (1.05, thickness, height), turn)
        return self

    def scan(self, seed=0):
        rng = np.random.default_rng(seed)
        lowest, highest, beams, step, _ = LIDARS[self.lidar]
        angles = np.meshgrid(np.arange(-180, 180, step), np.linspace(lowest, highest, beams))
        azimuth, elevation = np.radians(angles).reshape(2, -1)
        level = np.cos(elevation)
        rays = np.array([level * np.cos(azimuth), level * np.sin(azimuth), np.sin(elevation)])
        distance = self._to_road(rays)
        paint = np.tile([0.25, 0.95], (len(distance), 1))
        for centre, half, yaw, *surface in self.cuboids:
            reach = np.hypot(*half[:2])
            aimed = np.flatnonzero(np.abs(centre[1] * rays[0] - centre[0] * rays[1]) <= reach)
            entry = _to_cuboid(rays[:, aimed], centre, half, yaw)
            nearer = entry < distance[aimed]
            distance[aimed[nearer]], paint[aimed[nearer]] = entry[nearer], surface
        kept = (distance < 120) & (rng.random(len(distance)) < paint[:, 1])
        points = rays[:, kept] * (distance[kept] + rng.normal(0, 0.02, kept.sum()))
        return np.column_stack([points.T, paint[kept, 0]]).astype(np.float32)

    def boxes(self, scan=None, **settings):
        rig = replace(self.rig, lidar=Lidar(height=self.height))
        clusterer = Clusterer(rig, ClustererSettings(**settings))
        return clusterer(0, self.scan() if scan is None else scan).items

    def _to_road(self, rays):
        distance, along = np.full(rays.shape[1], np.inf), rays[int(self.across)]
        for (u0, z0), (u1, z1) in zip(self.profile, self.profile[1:], strict=False):
            with np.errstate(divide="ignore", invalid="ignore"):
                t = ((z0 - self.height) * (u1 - u0) - u0 * (z1 - z0)) / (
                    rays[2] * (u1 - u0) - along * (z1 - z0)
                )
                hit = (t > 0) & (t * along >= u0) & (t * along <= u1)
            distance = np.where(hit, np.minimum(t, distance), distance)
        return distance


def _to_cuboid(rays, centre, half, yaw):
    to_local = np.eye(3)
    to_local[:2, :2] = rotation_2d(-yaw)
    with np.errstate(divide="ignore", invalid="ignore"):
        faces = np.array([to_local @ centre - half, to_local @ centre + half])[..., None]
        crossings = faces / (to_local @ rays)
    enter, leave = crossings.min(axis=0).max(axis=0), crossings.max(axis=0).min(axis=0)
    return np.where((enter > 0) & (enter <= leave), enter, np.inf)


@pytest.fixture
def street(rig):
    return lambda *arguments, **options: Street(rig, *arguments, **options)


@pytest.fixture(params=LIDARS)
def lidar(request):
    return request.param
