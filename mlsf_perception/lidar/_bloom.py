"""Finds the halo of a reflective sign.

A ray that passes close by such a sign still gets enough stray light from it to report a dim point
at the sign's range.
"""

import numpy as np

from mlsf_core.types import Array
from mlsf_perception.compiled import kernel
from mlsf_perception.lidar.grid import SECTORS
from mlsf_perception.lidar.voxels import Voxels

_SATURATED, _STRAY_LIGHT = 0.85, 0.05
# Taller than a number plate, which must not erase the black car around it, m.
_SIGN_HEIGHT = 0.25
# The halo's width, rad, and the sectors of the polar grid that it can span.
_HALO, _HALO_SECTORS = np.radians(3.5), 5
_SAME_RANGE = 0.25


@kernel
def is_bloom(voxels: Voxels) -> Array:
    centres, cells = voxels.centres, voxels.cells
    bloom = np.zeros(len(cells), np.bool_)
    signs = _signs(voxels)
    if len(signs) == 0:
        return bloom
    # For each cell, a voxel of the sign that is nearest to it in bearing.
    beside = np.full(cells.max() + 2 * SECTORS, -1, np.int32)
    for step in range(_HALO_SECTORS, -1, -1):
        for sign in signs:
            ring, sector = divmod(cells[sign], SECTORS)
            for row in range(max(ring - 1, 0), ring + 2):
                beside[row * SECTORS + (sector + step) % SECTORS] = sign
                beside[row * SECTORS + (sector - step) % SECTORS] = sign
    for v in range(len(cells)):
        sign = beside[cells[v]]
        if sign >= 0 and voxels.reflectance[v] < _STRAY_LIGHT * voxels.points[v]:
            place = complex(centres[v, 0], centres[v, 1])
            source = complex(centres[sign, 0], centres[sign, 1])
            is_level = abs(abs(place) - abs(source)) < _SAME_RANGE
            bloom[v] = is_level and abs(place - source) < _HALO * abs(source) + _SAME_RANGE
    return bloom


@kernel
def _signs(voxels: Voxels) -> Array:
    """The saturated voxels that have another well above or below them."""
    bright = np.flatnonzero(voxels.reflectance >= _SATURATED * voxels.points)
    size = voxels.cells.max() + 1 if len(bright) else 0
    first, signs, count = np.full(size, -1, np.int32), np.empty(len(bright), np.int64), 0
    for v in bright:
        cell = voxels.cells[v]
        if first[cell] < 0:
            first[cell] = v
        elif abs(voxels.centres[v, 2] - voxels.centres[first[cell], 2]) > _SIGN_HEIGHT:
            signs[count] = v
            count += 1
    return signs[:count]
