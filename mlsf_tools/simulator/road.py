"""The road: straight along x, then perhaps a bend."""

from dataclasses import dataclass

import numpy as np

from mlsf_core.types import Array, Vector2

LANE_WIDTH = 3.5
_SHARES = (np.arange(16) + 0.5) / 16


@dataclass(frozen=True)
class Road:
    """Places on it are along the middle of the vehicle's lane, and across it to the left."""

    curvature: float = 0.0
    """Of the bend; positive turns left."""
    bend_start: float = 0.0
    easing: float = 0.0
    """The length around `bend_start` over which the curvature builds up, as a wheel is turned."""

    def curvature_at(self, along: float) -> float:
        if self.easing:
            return self.curvature * min(max((along - self.bend_start) / self.easing + 0.5, 0), 1)
        return self.curvature if along >= self.bend_start else 0.0

    def pose(self, along: float, across: float) -> tuple[Vector2, float]:
        """The position in the world, and the road's direction there."""
        if self.easing:
            place, direction = self.poses(np.array(along), np.array(across))
            return (float(place.real), float(place.imag)), float(direction)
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
        if self.easing:
            middle, turn = self._eased(along)
        return middle + 1j * across * np.exp(1j * turn), turn

    def _eased(self, along: Array) -> tuple[Array, Array]:
        """Along a clothoid, by the midpoint rule, and then along the arc."""
        start = self.bend_start - self.easing / 2
        eased = np.clip(along - start, 0, self.easing)
        bent = np.maximum(along - start - self.easing, 0)
        rate = self.curvature / self.easing / 2
        clothoid = eased * np.exp(1j * rate * np.multiply.outer(eased, _SHARES) ** 2).mean(axis=-1)
        entry, turn = rate * eased**2, self.curvature * bent
        arc = bent * np.sinc(turn / (2 * np.pi)) * np.exp(1j * (entry + turn / 2))
        return np.minimum(along, start) + clothoid + arc, entry + turn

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
