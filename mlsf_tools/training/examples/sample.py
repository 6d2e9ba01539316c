"""One labelled view, as training sees it."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from calibration.camera import Camera
from mlsf_core.types import CAR, CYCLIST, PEDESTRIAN, Array
from mlsf_perception.detection.depth_map import ImagePoints

CLASSES = (CAR, PEDESTRIAN, CYCLIST, "truck")
PAPER_CLASSES = (*CLASSES, "van", "tram", "misc", "person_sitting")
IGNORED = -1
"""The class of a box inside which the network is neither rewarded nor punished."""
BACKGROUND = -2


@dataclass(frozen=True, eq=False)
class Sample:
    image: Array
    points: ImagePoints | None
    boxes: Array
    classes: Array
    """Indices into the model's classes, or `IGNORED`."""
    camera: Camera | None = None
    """The camera that took it, for as long as nothing in it has been moved."""


@dataclass(frozen=True, eq=False)
class Example:
    """A sample that is not loaded yet, since all of KITTI does not fit in memory."""

    load: Callable[[], Sample]
    classes: tuple[int, ...]
    """Of each of its objects."""
    weight: float = 1.0
    """How much it adds to the others: neighbouring frames of a drive add little."""
    simulated: bool = False
    plain: bool = False
    """Whether it is an image alone, of a camera of which nothing is known."""


def select_points(points: ImagePoints, chosen: Array) -> ImagePoints:
    return ImagePoints(*(values[chosen] for values in vars(points).values()))


def join_points(first: ImagePoints, second: ImagePoints) -> ImagePoints:
    pairs = zip(vars(first).values(), vars(second).values(), strict=True)
    return ImagePoints(*(np.concatenate(pair) for pair in pairs))


def points_inside(points: ImagePoints, box: Array) -> Array:
    u, v = points.pixels.T
    return (u >= box[0]) & (u < box[2]) & (v >= box[1]) & (v < box[3])
