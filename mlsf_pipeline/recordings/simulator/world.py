"""The simulated world: a flat road, and actors that are each made of a few cuboids."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from mlsf_core.types import CAR, CYCLIST, PEDESTRIAN, Array, Object3D, Vector2, Vector3

LANE_WIDTH = 3.5
WALL = "wall"
SPRAY = "spray"
Colour = tuple[int, int, int]

# The length, width and height of Euro NCAP's targets, m.
SIZES: dict[str, Vector3] = {
    CAR: (4.02, 1.71, 1.43),
    PEDESTRIAN: (0.6, 0.5, 1.8),
    CYCLIST: (1.89, 0.5, 1.8),
}
# Where a clothoid is sampled to integrate it, as shares of its length.
_MIDPOINTS = (np.arange(16) + 0.5) / 16


@dataclass(frozen=True)
class Road:
    """A straight road that may run into one bend.

    Road coordinates are `along` the middle of the vehicle's lane, and `across` it to the left.
    """

    curvature: float = 0.0
    """The bend's curvature, 1/m. Positive turns left."""
    bend_start: float = 0.0
    easing: float = 0.0
    """The length of the clothoid, centred on `bend_start`, over which the curvature builds up."""

    def curvature_at(self, along: float) -> float:
        if self.easing:
            return self.curvature * min(max((along - self.bend_start) / self.easing + 0.5, 0), 1)
        return self.curvature if along >= self.bend_start else 0.0

    def pose(self, along: float, across: float) -> tuple[Vector2, float]:
        """Returns the world position at these road coordinates, and the road's heading there."""
        if self.easing:
            place, direction = self.poses(np.array(along), np.array(across))
            return (float(place.real), float(place.imag)), float(direction)
        if not self.curvature_at(along):
            return (along, across), 0.0
        turn, radius = self.curvature * (along - self.bend_start), 1 / self.curvature
        x = self.bend_start + (radius - across) * np.sin(turn)
        return (float(x), float(radius - (radius - across) * np.cos(turn))), turn

    def poses(self, along: Array, across: Array) -> tuple[Array, Array]:
        """Does what `pose` does for arrays. Positions are complex numbers, x + iy."""
        bent = np.maximum(along - self.bend_start, 0) * bool(self.curvature)
        turn = self.curvature * bent
        middle = along - bent + bent * np.sinc(turn / (2 * np.pi)) * np.exp(0.5j * turn)
        if self.easing:
            middle, turn = self._eased(along)
        return middle + 1j * across * np.exp(1j * turn), turn

    def _eased(self, along: Array) -> tuple[Array, Array]:
        """Returns the lane's middle and heading, along the straight, the clothoid and the arc."""
        start = self.bend_start - self.easing / 2
        eased = np.clip(along - start, 0, self.easing)
        bent = np.maximum(along - start - self.easing, 0)
        rate = self.curvature / self.easing / 2
        clothoid = eased * np.exp(1j * rate * np.multiply.outer(eased, _MIDPOINTS) ** 2).mean(
            axis=-1
        )
        entry, turn = rate * eased**2, self.curvature * bent
        arc = bent * np.sinc(turn / (2 * np.pi)) * np.exp(1j * (entry + turn / 2))
        return np.minimum(along, start) + clothoid + arc, entry + turn

    def across(self, x: Array, y: Array) -> Array:
        """Returns the road coordinate `across` of world positions. It ignores the easing."""
        if not self.curvature:
            return y
        ahead, inward = self.curvature * (x - self.bend_start), 1 - self.curvature * y
        bent = (1 - np.sqrt(ahead * ahead + inward * inward)) / self.curvature
        return np.where(x < self.bend_start, y, bent)

    def along(self, x: Array, y: Array) -> Array:
        """Returns the road coordinate `along` of world positions. It ignores the easing."""
        if not self.curvature:
            return x
        turn = np.arctan2(self.curvature * (x - self.bend_start), 1 - self.curvature * y)
        return np.where(x < self.bend_start, x, self.bend_start + turn / self.curvature)


_STRAIGHT = Road()


class Part(NamedTuple):
    """A cuboid in shares of its actor's size: x and y from the centre, and z from the bottom."""

    x: Vector2
    y: Vector2
    z: Vector2
    colour: Colour | None = None
    """None stands for the actor's own colour."""
    reflectance: float = 0.3


def _mirrored(
    x: Vector2, y: Vector2, z: Vector2, colour: Colour | None, reflectance: float
) -> list[Part]:
    """Returns a part and its mirror image on the actor's other side."""
    return [Part(x, y, z, colour, reflectance), Part(x, (-y[1], -y[0]), z, colour, reflectance)]


_RUBBER, _GLASS, _SKIN, _TROUSERS = (22, 22, 24), (38, 48, 60), (205, 160, 130), (40, 45, 70)
SHAPES: dict[str, list[Part]] = {
    CAR: [
        Part((-0.495, 0.495), (-0.49, 0.49), (0.2, 0.64)),
        Part((-0.39, 0.2), (-0.43, 0.43), (0.64, 0.94), _GLASS, 0.05),
        Part((-0.37, 0.16), (-0.42, 0.42), (0.94, 1.0)),
        Part((-0.1, -0.07), (-0.44, 0.44), (0.64, 0.94)),
        Part((-0.498, 0.498), (-0.48, 0.48), (0.17, 0.29), (50, 50, 52), 0.1),
        Part((-0.5, 0.5), (-0.15, 0.15), (0.35, 0.43), (235, 235, 225), 0.95),
        *_mirrored((-0.5, -0.48), (0.28, 0.48), (0.49, 0.6), (190, 20, 20), 0.8),
        *_mirrored((0.48, 0.5), (0.28, 0.48), (0.45, 0.55), (240, 240, 220), 0.8),
        *_mirrored((-0.38, -0.23), (0.37, 0.5), (0.0, 0.42), _RUBBER, 0.05),
        *_mirrored((0.23, 0.38), (0.37, 0.5), (0.0, 0.42), _RUBBER, 0.05),
    ],
    PEDESTRIAN: [
        Part((-0.5, -0.05), (0.02, 0.34), (0.0, 0.5), _TROUSERS, 0.2),
        Part((0.05, 0.5), (-0.34, -0.02), (0.0, 0.5), _TROUSERS, 0.2),
        Part((-0.26, 0.26), (-0.36, 0.36), (0.47, 0.85)),
        *_mirrored((-0.12, 0.12), (0.37, 0.5), (0.48, 0.83), None, 0.3),
        Part((-0.16, 0.16), (-0.17, 0.17), (0.86, 0.97), _SKIN),
        Part((-0.18, 0.15), (-0.18, 0.18), (0.96, 1.0), (60, 40, 25), 0.1),
    ],
    CYCLIST: [
        Part((-0.5, -0.14), (-0.05, 0.05), (0.0, 0.37), _RUBBER, 0.1),
        Part((0.14, 0.5), (-0.05, 0.05), (0.0, 0.37), _RUBBER, 0.1),
        Part((-0.3, 0.3), (-0.06, 0.06), (0.37, 0.42), (150, 150, 160), 0.5),
        *_mirrored((-0.1, 0.0), (0.1, 0.38), (0.14, 0.56), _TROUSERS, 0.2),
        Part((-0.15, 0.02), (-0.38, 0.38), (0.53, 0.86)),
        *_mirrored((0.0, 0.27), (0.36, 0.5), (0.64, 0.71), None, 0.3),
        Part((-0.07, 0.04), (-0.17, 0.17), (0.87, 1.0), _SKIN),
    ],
    WALL: [Part((-0.5, 0.5), (-0.5, 0.5), (0.0, 1.0))],
    SPRAY: [],  # it has no surface, but reflects a few of the LiDAR's beams from within
}


@dataclass(frozen=True)
class Actor:
    """Anything that stands or moves in the world. `kind` selects its shape in `SHAPES`."""

    kind: str
    position: Vector2
    """The position of its centre in the world."""
    size: Vector3
    yaw: float = 0.0
    colour: Colour = (40, 70, 150)
    lift: float = 0.0
    """The height of the middle of its underside above the road."""
    slope: float = 0.0
    """The angle by which its front is raised."""

    @property
    def pose(self) -> Array:
        """The transform into the world from its own frame, at the middle of its underside."""
        return _planar_pose(self.position, self.yaw, self.lift) @ _front_raised(self.slope)


@dataclass(frozen=True)
class Scene:
    """The world at one moment. Until it bends, the road has a lane centred on y = 0."""

    actors: tuple[Actor, ...]
    ego_position: Vector2 = (0.0, 0.0)
    """The LiDAR's position in the world."""
    ego_yaw: float = 0.0
    road: Road = _STRAIGHT
    ego_pitch: float = 0.0
    """Positive with the nose down."""

    def world_from_lidar(self, lidar_height: float) -> Array:
        level = _planar_pose(self.ego_position, self.ego_yaw, lidar_height)
        return level @ _front_raised(-self.ego_pitch) if self.ego_pitch else level

    def box(self, actor: Actor, lidar_height: float) -> Object3D:
        """Returns an actor's true box in the LiDAR's frame."""
        centre = (*actor.position, actor.lift + actor.size[2] / 2, 1.0)
        x, y, z, _ = np.linalg.solve(self.world_from_lidar(lidar_height), centre).tolist()
        return Object3D((x, y, z), actor.size, actor.yaw - self.ego_yaw, actor.kind)


def _front_raised(angle: float) -> Array:
    cos, sin = np.cos(angle), np.sin(angle)
    return np.array([[cos, 0, -sin, 0], [0, 1, 0, 0], [sin, 0, cos, 0], [0, 0, 0, 1]])


def _planar_pose(position: Vector2, yaw: float, height: float = 0.0) -> Array:
    cos, sin = np.cos(yaw), np.sin(yaw)
    x, y = position
    return np.array([[cos, -sin, 0, x], [sin, cos, 0, y], [0, 0, 1, height], [0, 0, 0, 1]])
