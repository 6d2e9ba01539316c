"""How large road users are."""

from dataclasses import dataclass

from mlsf_core.types import CAR, CYCLIST, PEDESTRIAN, Vector2, Vector3

_TRUCK = "truck"
# A high van against a car. A cluster that is taller still has a tree or a wall in it.
_MOST_TALLER = 1.5


@dataclass(frozen=True)
class Build:
    size: Vector3
    """The usual length, width and height."""
    largest: Vector2
    """A footprint beyond this length or width holds something else as well."""
    height_spread: float
    """The standard deviation of the height, as a share of it."""
    lesser: tuple[float, str] | None = None
    """A cluster that is shorter than this length is given the size of this look-alike."""

    def seen_as(self, length: float) -> "Build":
        """A box that grew and shrank with the detector's label would seem to move."""
        return BUILDS[self.lesser[1]] if self.lesser and length < self.lesser[0] else self

    def footprint(self, height: float) -> Vector2:
        """The usual length and width of one so tall: a van is longer and wider than a car."""
        scale = min(max(height / self.size[2], 1.0), _MOST_TALLER) ** 0.5
        return self.size[0] * scale, self.size[1] * scale**0.5


# Medians of KITTI's labels. Cars include vans, and the pedestrians' spread allows for children.
# The limits leave room for mirrors, loads and a box that was fitted askew.
BUILDS = {
    CAR: Build((3.95, 1.65, 1.53), (7.0, 3.0), 0.12),
    _TRUCK: Build((7.0, 2.45, 3.1), (19.0, 3.8), 0.18),
    CYCLIST: Build((1.75, 0.55, 1.74), (2.8, 1.6), 0.09, lesser=(0.9, PEDESTRIAN)),
    PEDESTRIAN: Build((0.7, 0.55, 1.7), (1.8, 1.4), 0.15),
}
_LOOK_ALIKES = ({CAR, _TRUCK}, {PEDESTRIAN, CYCLIST})


def akin(first: str, second: str) -> bool:
    """Whether a detector may give both labels to one road user."""
    return first == second or {first, second} in _LOOK_ALIKES
