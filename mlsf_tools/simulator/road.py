"""The road: straight along x, then perhaps a bend."""

from dataclasses import dataclass

import numpy as np

from mlsf_core.types import Array, Vector2

LANE_WIDTH = 3.5


@dataclass(frozen=True)
class Road:
    """Places on it are along the middle of the vehicle's lane, and across it to the left."""

    curvature: float = 0.0
    """Of the bend; positive turns left."""
    bend_start: float = 0.0

    def curvature_at(self, along: float) -> float:
        return self.curvature if along >= self.bend_start else 0.0

    def pose(self, along: float, across: float) -> tuple[Vector2, float]:
        """The position in the world, and the road's direction there."""
        if not self.curvature_at(along):
            return (along, across), 0.0
        turn, radius = self.curvature * (along - self.bend_start), 1 / self.curvature
        x = self.bend_start + (radius - across) * np.sin(turn)
        return (float(x), float(radius - (radius - across) * np.cos(turn))), turn

    def poses(self, along: Array, across: Array) -> tuple[Array, Array]:
        """`pose` for many places. Positions are x + iy."""
        bent = np.maximum(along - self.bend_start, 0) * bool(self.curvature)
        turn = self.curvature * bent
        middle = along - bent + bent * np.sinc(turn / (2 * np.pi)) * np.exp(0.5j * turn)
        return middle + 1j * across * np.exp(1j * turn), turn

    def across(self, x: Array, y: Array) -> Array:
        if not self.curvature:
            return y
        ahead, inward = self.curvature * (x - self.bend_start), 1 - self.curvature * y
        bent = (1 - np.sqrt(ahead * ahead + inward * inward)) / self.curvature
        return np.where(x < self.bend_start, y, bent)

    def along(self, x: Array, y: Array) -> Array:
        if not self.curvature:
            return x
        turn = np.arctan2(self.curvature * (x - self.bend_start), 1 - self.curvature * y)
        return np.where(x < self.bend_start, x, self.bend_start + turn / self.curvature)
