"""One frame's objects, as the tracker needs them."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from mlsf_core.tables import as_table
from mlsf_core.types import Array, Object3D
from mlsf_perception.tracking.columns import Columns, as_complex
from mlsf_perception.tracking.outlines import Outlines

# A LiDAR's points thin out with range: the noise doubles at this distance, m.
_DOUBLING_RANGE = 40.0
# Keeps a box without extent, such as one point's, clear of divisions by zero, m.
_LEAST_SIDE = 0.01
# No distance or standard deviation that a sensor means is this large, m.
_ABSURD = 1e4


@dataclass(eq=False)
class Observations(Columns):
    item: Array
    label: Array
    score: Array
    sensor_count: Array
    position: Array
    """(N, 3)."""
    size: Array
    heading: Array
    """The yaw, as a complex number of length 1."""
    stated: Array
    """(N, 2, 2): the covariance that came with the position, or zero."""
    noise: Array
    """(N, 2, 2): all the noise of the position."""

    def outlines(self, rows: Array) -> Outlines:
        return Outlines(as_complex(self.position)[rows], self.size[rows], self.heading[rows])

    @classmethod
    def of(cls, items: Sequence[Object3D], position_noise: float) -> "Observations":
        """Leaves out what is absurd or not a number, which would spread to every track near it."""
        numbers = [(*i.position, *i.size, i.yaw, i.score, len(i.sensors)) for i in items]
        table = as_table(numbers, 9)
        stated = np.zeros((len(items), 2, 2))
        for row, item in enumerate(items):
            if item.covariance[0] > 0:
                stated[row] = _position_covariance(item.covariance)
        usable = (np.abs(table) < _ABSURD).all(axis=1)
        table[~usable] = 0
        sigma = position_noise * (1 + np.hypot(table[:, 0], table[:, 1]) / _DOUBLING_RANGE)
        seen = cls(
            item=_objects(items),
            label=_objects([item.label for item in items]),
            score=table[:, 7],
            sensor_count=table[:, 8],
            position=table[:, :3],
            size=np.maximum(table[:, 3:6], _LEAST_SIDE),
            heading=np.exp(1j * table[:, 6]),
            stated=stated,
            noise=stated + sigma[:, None, None] ** 2 * np.eye(2),
        )
        return seen.where(usable)


def _objects(values: Sequence[object]) -> Array:
    """`np.array` would probe every value for nested sequences, which takes longer."""
    return np.asarray(np.frompyfunc(values.__getitem__, 1, 1)(np.arange(len(values))))


def _position_covariance(covariance: tuple[float, ...]) -> Array:
    """One that is no covariance counts as not stated."""
    xx, xy, yy = covariance[0], covariance[1], covariance[5]
    valid = xy * xy <= xx * yy * (1 + 1e-9) and xx + yy < _ABSURD**2
    return np.array([[xx, xy], [xy, yy]]) if valid else np.zeros((2, 2))
