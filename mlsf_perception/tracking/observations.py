"""One frame's objects, as the tracker needs them."""

from collections.abc import Sequence

import numpy as np

from mlsf_core.tables import as_table, box_table
from mlsf_core.types import Array, Object3D
from mlsf_perception.kernels import kernel
from mlsf_perception.tracking.dynamics import Labels
from mlsf_perception.tracking.outlines import is_slight
from mlsf_perception.tracking.tracks import Entries

OBSERVATION = np.dtype(
    [
        ("centre", complex),
        ("elevation", float),
        ("size", float, 3),
        ("heading", complex),  # the yaw, as a complex number of length 1
        ("stated", float, (2, 2)),  # the covariance that came with the position, or zero
        ("noise", float, (2, 2)),  # all the noise of the position
        ("label", int),
        ("score", float),
        ("weight", float),  # what it adds to its track's evidence
        ("by_both", bool),  # sensors
        ("in_view", bool),  # of a camera
    ],
    align=True,
)

# A LiDAR's points thin out with range: the noise doubles at this distance, m.
_DOUBLING_RANGE = 40.0
# What is seen whole is placed by all its points, and has this share of the noise.
_WHOLE_SHARE = 0.7
# Keeps a box without extent, such as one point's, clear of divisions by zero, m.
_LEAST_SIDE = 0.01
# No distance or standard deviation that a sensor means is this large, m.
_ABSURD = 1e4


def observe(items: Sequence[Object3D], labels: Labels, position_noise: float) -> Entries:
    """Leaves out what is absurd or not a number, which would spread to every track near it."""
    boxes = box_table(items)
    notes = as_table(
        [
            (labels[i.label], len(i.sensors), out_of_view, cov[0], cov[1], cov[5])
            for i in items
            for cov in (i.covariance,)
            for out_of_view in (not i.seen_in.is_clear if i.seen_in else i.box is None,)
        ],
        6,
    )
    records = np.zeros(len(items), OBSERVATION)
    usable = _read(boxes, notes, float(position_noise), records)
    # `np.array` would probe every item for nested sequences, which takes longer.
    objects = np.frompyfunc(items.__getitem__, 1, 1)(np.arange(len(items)))
    return Entries(records, np.asarray(objects)).where(usable)


@kernel
def _read(boxes: Array, notes: Array, position_noise: float, observations: Array) -> Array:
    usable = np.ones(len(boxes), np.bool_)
    for row, seen in enumerate(observations):
        for value in boxes[row]:
            usable[row] &= abs(value) < _ABSURD
        x, y, seen.elevation, length, width, height, yaw, seen.score = boxes[row]
        label, sensors, out_of_view, xx, xy, yy = notes[row]
        seen.centre, seen.heading = complex(x, y), complex(np.cos(yaw), np.sin(yaw))
        seen.label, seen.by_both, seen.in_view = label, sensors > 1, not out_of_view
        for axis, side in enumerate((length, width, height)):
            seen.size[axis] = max(side, _LEAST_SIDE)
        # One that is no covariance counts as not stated.
        if xx > 0 and xy * xy <= xx * yy * (1 + 1e-9) and xx + yy < _ABSURD**2:
            seen.stated[0, 0], seen.stated[1, 1] = xx, yy
            seen.stated[0, 1] = seen.stated[1, 0] = seen.noise[0, 1] = seen.noise[1, 0] = xy
        sigma = position_noise * (1 + abs(seen.centre) / _DOUBLING_RANGE)
        sigma *= _WHOLE_SHARE if is_slight(seen.size) else 1.0
        for axis in range(2):
            seen.noise[axis, axis] = seen.stated[axis, axis] + sigma**2
    return usable
