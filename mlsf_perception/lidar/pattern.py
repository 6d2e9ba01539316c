"""How a LiDAR samples the scene, measured from each scan and not assumed from its size."""

from typing import NamedTuple

import numpy as np

from mlsf_core.types import Array, Scan
from mlsf_perception.kernels import kernel
from mlsf_perception.lidar.flags import flagged, new_flags

# Primes, so that a sample falls in step with no number of beams or columns.
_STRIDES, _SAMPLES = (1, 3, 7, 17, 37, 79, 173, 397, 887, 1999), 1500
_AZIMUTHS = 72
# Elevations are counted by their tangent, in rows this high, from -1 to 1.
_ROW, _ROWS = 0.01, 200
# So many rows make 8°, which holds several beams of any LiDAR.
_BAND = 14
# An azimuth with less than this share of the usual points is outside the field of view.
_COVERED = 0.25
# Beams thin out beside their densest band, and the mist filter must not expect too many.
_TYPICAL_OF_DENSEST = 0.7
# Returns are of one ray if their directions are closer than this, rad: a fifth of the finest step.
_SAME_RAY = 2e-4
# No LiDAR tells two surfaces on one ray apart that are closer than this, m.
_SAME_SURFACE = 0.3
# Repeats are looked for this far to each side of the x axis, rad, among at most so many points.
_WEDGE, _MOST_IN_WEDGE, _PROBES = 0.004, 1024, 16
_FIBONACCI = np.uint64(0x9E3779B97F4A7C15)


class Pattern(NamedTuple):
    density: float
    """Returns per steradian."""
    has_reflectance: bool
    """False if all are alike, as from a driver that fills in a constant."""


def measure(scan: Scan) -> Pattern:
    stride = next((each for each in _STRIDES if len(scan) <= each * _SAMPLES), _STRIDES[-1])
    return Pattern(_density(scan, stride), _varies(scan))


def without_repeats(scan: Scan) -> Scan:
    """In dual-return mode, a ray that meets one surface is reported twice."""
    return _first_returns(scan) if _has_repeats(scan) else scan


@kernel
def _varies(scan: Scan) -> bool:
    i = 1
    while i < len(scan) and scan[i, 3] == scan[0, 3]:
        i += 1
    return i < len(scan)


@kernel
def _density(scan: Scan, stride: int) -> float:
    by_azimuth, by_elevation = np.zeros(_AZIMUTHS + 1), np.zeros(_ROWS + 1)
    for i in range(0, len(scan), stride):
        x, y, z = np.float64(scan[i, 0]), np.float64(scan[i, 1]), np.float64(scan[i, 2])
        distance = np.sqrt(x * x + y * y)
        if abs(z) < distance < np.inf:
            by_azimuth[int((np.arctan2(y, x) / (2 * np.pi) + 0.5) * _AZIMUTHS)] += 1
            by_elevation[int((z / distance + 1) / _ROW)] += 1
    usual = by_azimuth.sum() / max(np.count_nonzero(by_azimuth), 1)
    covered = int((by_azimuth > _COVERED * usual).sum())
    field_of_view = max(covered, 1) * 2 * np.pi / _AZIMUTHS
    densest = 0.0
    for row in range(_ROWS - _BAND):
        densest = max(densest, float(by_elevation[row : row + _BAND].sum()))
    return _TYPICAL_OF_DENSEST * stride * densest / (field_of_view * _BAND * _ROW)


@kernel
def _has_repeats(scan: Scan) -> bool:
    """Whether most of a few points have a twin, in whichever order the driver lists them."""
    flags, values = new_flags(len(scan)), scan.ravel()
    for i in range(len(scan)):
        flags[i] = abs(values[4 * i + 1]) < np.float32(_WEDGE) * abs(values[4 * i])
    wedge = flagged(flags)[:_MOST_IN_WEDGE]
    count = len(wedge)
    keys = np.empty(count, np.int64)
    for k in range(count):
        keys[k] = _ray_of(scan, int(wedge[k]))
    twins = 0
    for probe in range(_PROBES if count else 0):
        twins += int((keys == keys[probe * count // _PROBES]).sum() > 1)
    return twins > _PROBES // 2


@kernel
def _ray_of(scan: Scan, i: int) -> int:
    """A number that the returns of one ray share."""
    x, y, z = np.float64(scan[i, 0]), np.float64(scan[i, 1]), np.float64(scan[i, 2])
    scale, key = 1 / (_SAME_RAY * max(_range_of(scan, i), 1e-6)), 0
    for value in (x, y, z):
        key = (key << 20) + int(np.floor(value * scale))
    return key


@kernel
def _range_of(scan: Scan, i: int) -> float:
    return float(np.sqrt(np.float64(scan[i, 0]) ** 2 + scan[i, 1] ** 2 + scan[i, 2] ** 2))


@kernel
def _first_returns(scan: Scan) -> Array:
    """One return for each surface that a ray has met."""
    bits = int(np.log2(len(scan) * 1.25 + 1)) + 1
    table, rays = np.full(1 << bits, -1, np.int32), np.empty(len(scan), np.int64)
    kept, count = np.empty_like(scan), 0
    for i in range(len(scan)):
        ray = _ray_of(scan, i)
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


# At this range the neighbourhood is twice as wide, and four times as deep: a car's rear window and
# its side, which rays graze, lie well behind its bumper, m.
_DOUBLING_RANGE = 100.0
# Its height starts at twice the radius and grows by one radius over this range. That spans the 2°
# between the beams of a 16-beam LiDAR, m.
_TALLNESS, _TALLER_EVERY = 2.0, 10.0


@kernel
def range_scaled(points: Array) -> Array:
    """Shrinks the points towards the LiDAR, the more the farther they are."""
    scaled = np.empty((len(points), 3))
    for i in range(len(points)):
        x, y, z = points[i, 0], points[i, 1], points[i, 2]
        distance = np.sqrt(x * x + y * y)
        shrink = 1 / (1 + distance / _DOUBLING_RANGE)
        scaled[i, 0], scaled[i, 1] = x * shrink, y * shrink
        scaled[i, 2] = z / (_TALLNESS + distance / _TALLER_EVERY)
    return scaled
