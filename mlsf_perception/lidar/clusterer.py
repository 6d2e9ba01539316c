"""Turns a scan into boxes around whatever stands on the ground."""

import numpy as np

from calibration.rig import Rig
from mlsf_core import limits
from mlsf_core.decoding.scans import as_contiguous_scan
from mlsf_core.types import Array, Object3D, Objects, Scan, Stamp
from mlsf_perception.kernels import kernel
from mlsf_perception.lidar.boxes import SENSORS, make_boxes
from mlsf_perception.lidar.dbscan import Dbscan, sklearn_dbscan, tuned_dbscan
from mlsf_perception.lidar.grid import OUTSIDE, PolarGrid
from mlsf_perception.lidar.ground import Ground, estimate_ground
from mlsf_perception.lidar.mist import without_mist
from mlsf_perception.lidar.outlines import fit_outlines
from mlsf_perception.lidar.pattern import is_coarse, measure_pattern, rays_through, without_repeats
from mlsf_perception.lidar.region import Region
from mlsf_perception.lidar.roofs import join_roofs
from mlsf_perception.lidar.settings import ClustererSettings
from mlsf_perception.lidar.voxels import Voxels, voxelise

# At this range, DBSCAN's neighbourhood is twice as wide and four times as deep as at the LiDAR, m.
# It needs the depth since rays graze a car's side and rear window, well behind its bumper.
_DOUBLING_RANGE = 100.0
# The neighbourhood is stretched vertically by _VERTICAL_STRETCH at the LiDAR, and by one more every
# _TALLER_EVERY metres. That spans the 2° between the beams of a 16-beam LiDAR.
_VERTICAL_STRETCH, _TALLER_EVERY = 2.0, 10.0


_DBSCANS: dict[str, Dbscan] = {"tuned": tuned_dbscan, "sklearn": sklearn_dbscan}
_WITHOUT_REFLECTANCE = np.array([1, 1, 1, 0], np.float32)


class Clusterer:
    """Estimates the ground, merges what stands on it into voxels, clusters them and fits boxes.

    It keeps no state between scans. `grid`, `dbscan`, `voxels` and `boxes` are public so that the
    benchmark can put another library's ground estimate or DBSCAN in place of ours. Throughout,
    `rays` is the number of rays that cross a voxel at a range of 1 m.
    """

    def __init__(self, rig: Rig, settings: ClustererSettings) -> None:
        self.grid = PolarGrid(rig.vehicle, settings.body_margin, settings.max_range)
        self.dbscan = _DBSCANS[settings.dbscan]
        self._settings = settings
        self._lidar_height = rig.lidar.height
        # Rounded, so that writing a rig to a file and reading it back cannot move a point to the
        # other side of the ceiling.
        self._ceiling = round(rig.vehicle.height + settings.headroom, 6)
        self(0, np.zeros((0, 4), np.float32))  # compiles every kernel, or loads it from the cache

    def __call__(self, stamp: Stamp, scan: Scan, region: Region | None = None) -> Objects:
        """The result names no sensor if the scan has no usable point, which marks a dead LiDAR."""
        whole = as_contiguous_scan(scan)
        scan, rays = self._prepare(whole, region)
        cells = self.grid.cells(scan)
        ground = estimate_ground(scan, cells, self.grid, self._lidar_height)
        voxels = self.voxels(scan, cells, ground, rays)
        boxes = self.boxes(voxels, rays)
        limits.OBJECTS.check(len(boxes))
        has_returns = _has_usable_point(cells) or _has_usable_point(self.grid.cells(whole))
        return Objects(stamp, boxes, SENSORS if has_returns else frozenset())

    def _prepare(self, whole: Scan, region: Region | None) -> tuple[Scan, float]:
        """The points to cluster, and `rays` for this scan."""
        pattern, cropped = measure_pattern(whole), region.crop(whole) if region else whole
        scan = without_repeats(cropped)
        # With a reflectance of zero, no point is too bright to be mist.
        if not pattern.has_reflectance:
            scan = scan * _WITHOUT_REFLECTANCE
        density = pattern.density * len(scan) / max(len(cropped), 1)
        return scan, rays_through(density, self._settings.voxel)

    def voxels(self, scan: Scan, cells: Array, ground: Ground, rays: float) -> Voxels:
        """The voxels that the vehicle could hit: above the ground, under the ceiling, and solid."""
        settings = self._settings
        voxels = voxelise(scan, cells, ground, settings.min_height, self._ceiling, settings.voxel)
        return without_mist(voxels, scan, rays) if settings.drop_mist else voxels

    def boxes(self, voxels: Voxels, rays: float) -> tuple[Object3D, ...]:
        """Clusters the voxels, and fits one or more boxes to each cluster."""
        settings = self._settings
        points = _range_scaled(voxels.centres) if settings.range_scaled else voxels.centres
        few_beams = is_coarse(rays, settings.voxel)
        labels, _ = self.dbscan(points, settings.radius, 1 if few_beams else settings.min_points)
        if settings.join:
            labels = join_roofs(voxels, labels, self.grid.size)
        outlines, owners = fit_outlines(voxels.centres, labels, settings.split)
        return make_boxes(voxels, outlines, owners, rays, settings.min_score, few_beams)


def _has_usable_point(cells: Array) -> bool:
    return bool(cells.max(initial=OUTSIDE) != OUTSIDE)


@kernel
def _range_scaled(points: Array) -> Array:
    """Shrinks far points towards the LiDAR, so that one DBSCAN radius suits every range."""
    scaled = np.empty((len(points), 3))
    for i in range(len(points)):
        x, y, z = points[i, 0], points[i, 1], points[i, 2]
        distance = np.sqrt(x * x + y * y)
        shrink = 1 / (1 + distance / _DOUBLING_RANGE)
        scaled[i, 0], scaled[i, 1] = x * shrink, y * shrink
        scaled[i, 2] = z / (_VERTICAL_STRETCH + distance / _TALLER_EVERY)
    return scaled
