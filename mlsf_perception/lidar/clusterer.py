"""The LiDAR stage: a scan in, boxes around whatever stands on the ground out."""

import numpy as np

from calibration.rig import Rig
from mlsf_core import limits
from mlsf_core.decoding.scans import laid_out
from mlsf_core.types import Array, Object3D, Objects, Scan, Stamp
from mlsf_perception.lidar.boxes import SENSORS, make_boxes
from mlsf_perception.lidar.dbscan import Dbscan, sklearn_dbscan, tuned_dbscan
from mlsf_perception.lidar.grid import OUTSIDE, PolarGrid
from mlsf_perception.lidar.ground import Ground, estimate_ground
from mlsf_perception.lidar.mist import is_coarse, rays_through, without_mist
from mlsf_perception.lidar.outlines import fit_outlines
from mlsf_perception.lidar.pattern import measure, range_scaled, without_repeats
from mlsf_perception.lidar.region import Region
from mlsf_perception.lidar.roofs import join_roofs
from mlsf_perception.lidar.settings import ClustererSettings
from mlsf_perception.lidar.voxels import Voxels, voxelise

__all__ = ["Clusterer", "ClustererSettings"]

_DBSCANS: dict[str, Dbscan] = {"tuned": tuned_dbscan, "sklearn": sklearn_dbscan}
_WITHOUT_REFLECTANCE = np.array([1, 1, 1, 0], np.float32)


class Clusterer:
    """Keeps no state between scans. Its steps are public, so that a benchmark can swap one."""

    def __init__(self, rig: Rig, settings: ClustererSettings) -> None:
        self.grid = PolarGrid(rig.vehicle, settings.body_margin, settings.max_range)
        self.dbscan = _DBSCANS[settings.dbscan]
        self._settings = settings
        self._lidar_height = rig.lidar.height
        # Rounded, so that a rig's trip through a file cannot move a point across it.
        self._ceiling = round(rig.vehicle.height + settings.headroom, 6)
        self(0, np.zeros((0, 4), np.float32))  # compiles every kernel, or loads it from the cache

    def __call__(self, stamp: Stamp, scan: Scan, region: Region | None = None) -> Objects:
        whole = laid_out(scan)
        scan, rays = self._prepared(whole, region)
        cells = self.grid.cells(scan)
        ground = estimate_ground(scan, cells, self.grid, self._lidar_height)
        voxels = self.voxels(scan, cells, ground, rays)
        boxes = self.boxes(voxels, rays)
        limits.OBJECTS.check(len(boxes))
        has_returns = _any_usable(cells) or _any_usable(self.grid.cells(whole))
        return Objects(stamp, boxes, SENSORS if has_returns else frozenset())

    def _prepared(self, whole: Scan, region: Region | None) -> tuple[Scan, float]:
        """The points to cluster, and how many rays cross a voxel at 1 m."""
        pattern, cropped = measure(whole), region.crop(whole) if region else whole
        scan = without_repeats(cropped)
        if not pattern.has_reflectance:  # then nothing is too bright to be mist
            scan = scan * _WITHOUT_REFLECTANCE
        density = pattern.density * len(scan) / max(len(cropped), 1)
        return scan, rays_through(density, self._settings.voxel)

    def voxels(self, scan: Scan, cells: Array, ground: Ground, rays: float) -> Voxels:
        """Of what the vehicle could hit."""
        settings = self._settings
        voxels = voxelise(scan, cells, ground, settings.min_height, self._ceiling, settings.voxel)
        return without_mist(voxels, scan, rays) if settings.drop_mist else voxels

    def boxes(self, voxels: Voxels, rays: float) -> tuple[Object3D, ...]:
        settings = self._settings
        points = range_scaled(voxels.centres) if settings.range_scaled else voxels.centres
        few_beams = is_coarse(rays, settings.voxel)
        labels, _ = self.dbscan(points, settings.radius, 1 if few_beams else settings.min_points)
        if settings.join:
            labels = join_roofs(voxels, labels, self.grid.size)
        outlines, owners = fit_outlines(voxels.centres, labels, settings.split)
        return make_boxes(voxels, outlines, owners, rays, settings.min_score, few_beams)


def _any_usable(cells: Array) -> bool:
    return bool(cells.max(initial=OUTSIDE) != OUTSIDE)
