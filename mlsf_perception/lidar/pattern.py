"""Measures how a LiDAR samples the scene: its density of rays, and whether it repeats returns.

Both are measured from each scan. The number of points alone would make a narrow field of view pass
for a coarse LiDAR.
"""

from typing import NamedTuple

import numpy as np

from mlsf_core.types import Array, Scan
from mlsf_perception.kernels import kernel
from mlsf_perception.lidar.flags import flagged, new_flags
from mlsf_perception.lidar.voxels import TALLNESS

# The density is measured on every nth point, with the first stride that leaves at most _SAMPLES.
# The strides are primes, so that the sample does not alias with the number of beams or columns.
_STRIDES, _SAMPLES = (1, 3, 7, 17, 37, 79, 173, 397, 887, 1999), 1500
_AZIMUTH_BINS = 72
# The histogram of elevations bins their tangent, from -1 to 1.
_ROW_HEIGHT, _ROWS = 0.01, 200
# This many rows make a band of 8°, which holds several beams of any LiDAR.
_BAND_ROWS = 14
# An azimuth with less than this share of the mean count is outside the field of view.
_COVERED_SHARE = 0.25
# The typical density as a share of the densest band's. Beams thin out above and below that band,
# and the mist filter must not expect more rays than there are.
_TYPICAL_OF_DENSEST = 0.7
# A LiDAR with fewer rays per steradian is coarse. KITTI's 64 beams have 39,000, and 32 beams over
# 41° have 10,000.
_COARSE_DENSITY = 15_000.0

# Returns belong to one ray if their directions differ by less than this, rad. It is a fifth of the
# finest LiDAR's step.
_SAME_RAY = 2e-4
# No LiDAR separates two surfaces on one ray that are closer together than this, m.
_SAME_SURFACE = 0.3
# The test for repeats looks only this far to each side of the x axis, rad.
_WEDGE = 0.004
# It takes at most _MAX_IN_WEDGE points from that wedge, and looks for repeats of _PROBES of them.
_MAX_IN_WEDGE, _PROBES = 1024, 16
# The multiplier of Fibonacci hashing: 2^64 over the golden ratio.
_FIBONACCI = np.uint64(0x9E3779B97F4A7C15)


class Pattern(NamedTuple):
    density: float
    """Returns per steradian."""
    has_reflectance: bool
    """False if all points have the same value, as from a driver that fills in a constant."""


def measure_pattern(scan: Scan) -> Pattern:
    stride = next((each for each in _STRIDES if len(scan) <= each * _SAMPLES), _STRIDES[-1])
    return Pattern(_density(scan, stride), _reflectance_varies(scan))


def without_repeats(scan: Scan) -> Scan:
    """Drops the repeats of dual-return mode, which reports a ray twice if it meets one surface."""
    return _distinct_returns(scan) if _has_repeats(scan) else scan


def rays_through(density: float, voxel: float) -> float:
    """How many rays cross a voxel at a range of 1 m. `density` is in rays per steradian."""
    return density * TALLNESS * voxel**2


def is_coarse(rays_at_1m: float, voxel: float) -> bool:
    """Whether the beams are about 1° or more apart, so that only one may hit a child."""
    return rays_at_1m < rays_through(_COARSE_DENSITY, voxel)


@kernel
def _reflectance_varies(scan: Scan) -> bool:
    i = 1
    while i < len(scan) and scan[i, 3] == scan[0, 3]:
        i += 1
    return i < len(scan)


@kernel
def _density(scan: Scan, stride: int) -> float:
    """Returns per steradian, from the horizontal field of view and the densest band of beams."""
    by_azimuth, by_elevation = np.zeros(_AZIMUTH_BINS + 1), np.zeros(_ROWS + 1)
    for i in range(0, len(scan), stride):
        x, y, z = np.float64(scan[i, 0]), np.float64(scan[i, 1]), np.float64(scan[i, 2])
        distance = np.sqrt(x * x + y * y)
        if abs(z) < distance < np.inf:
            by_azimuth[int((np.arctan2(y, x) / (2 * np.pi) + 0.5) * _AZIMUTH_BINS)] += 1
            by_elevation[int((z / distance + 1) / _ROW_HEIGHT)] += 1
    mean_count = by_azimuth.sum() / max(np.count_nonzero(by_azimuth), 1)
    covered = int((by_azimuth > _COVERED_SHARE * mean_count).sum())
    field_of_view = max(covered, 1) * 2 * np.pi / _AZIMUTH_BINS
    densest = 0.0
    for row in range(_ROWS - _BAND_ROWS):
        densest = max(densest, float(by_elevation[row : row + _BAND_ROWS].sum()))
    return _TYPICAL_OF_DENSEST * stride * densest / (field_of_view * _BAND_ROWS * _ROW_HEIGHT)


@kernel
def _has_repeats(scan: Scan) -> bool:
    """Whether most of a few probed points share their ray with another, anywhere in the scan."""
    flags, values = new_flags(len(scan)), scan.ravel()
    for i in range(len(scan)):
        flags[i] = abs(values[4 * i + 1]) < np.float32(_WEDGE) * abs(values[4 * i])
    wedge = flagged(flags)[:_MAX_IN_WEDGE]
    count = len(wedge)
    keys = np.empty(count, np.int64)
    for k in range(count):
        keys[k] = _ray_key(scan, int(wedge[k]))
    repeated = 0
    for probe in range(_PROBES if count else 0):
        repeated += int((keys == keys[probe * count // _PROBES]).sum() > 1)
    return repeated > _PROBES // 2


@kernel
def _ray_key(scan: Scan, i: int) -> int:
    """A point's quantised direction as one integer, which the returns of one ray share."""
    x, y, z = np.float64(scan[i, 0]), np.float64(scan[i, 1]), np.float64(scan[i, 2])
    scale, key = 1 / (_SAME_RAY * max(_range_of(scan, i), 1e-6)), 0
    for value in (x, y, z):
        key = (key << 20) + int(np.floor(value * scale))
    return key


@kernel
def _range_of(scan: Scan, i: int) -> float:
    return float(np.sqrt(np.float64(scan[i, 0]) ** 2 + scan[i, 1] ** 2 + scan[i, 2] ** 2))


@kernel
def _distinct_returns(scan: Scan) -> Array:
    """Keeps one return for each surface that a ray has met. A hash table finds the rays."""
    bits = int(np.log2(len(scan) * 1.25 + 1)) + 1
    table, rays = np.full(1 << bits, -1, np.int32), np.empty(len(scan), np.int64)
    kept, count = np.empty_like(scan), 0
    for i in range(len(scan)):
        ray = _ray_key(scan, i)
        slot = np.int64((np.uint64(ray) * _FIBONACCI) >> np.uint64(64 - bits))
        while table[slot] >= 0 and rays[table[slot]] != ray:
            slot = (slot + 1) & (len(table) - 1)
        known = table[slot]
        if known < 0 or abs(_range_of(scan, i) - _range_of(kept, known)) > _SAME_SURFACE:
            for column in range(4):
                kept[count, column] = scan[i, column]
            table[slot], rays[count] = count, ray
            count += 1
    return kept[:count]
