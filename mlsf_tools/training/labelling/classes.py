"""From other people's class names to the detector's."""

from collections.abc import Iterable, Sequence
from dataclasses import replace

import numpy as np

from mlsf_core.geometry import box_area, box_intersection
from mlsf_core.types import CAR, CYCLIST, PEDESTRIAN, Box, Detection

TRUCK = "truck"
UNSURE = "unsure"
"""The label of a region in which neither finding nor missing anything counts."""
CYCLE = "cycle"
"""Counts only under a rider."""

_NAMES = {
    CAR: ("car", "van", "taxi", "suv", "automobile"),
    PEDESTRIAN: ("pedestrian", "person", "people", "human", "child"),
    CYCLIST: ("cyclist", "rider", "biker", "bicyclist", "motorcyclist"),
    TRUCK: ("truck", "lorry", "bus", "trailer"),
    CYCLE: ("bicycle", "bike", "motorcycle", "motorbike", "motor", "scooter"),
    UNSURE: ("unsure", "dontcare", "ignore", "person_sitting"),
}
_OURS = {theirs: ours for ours, names in _NAMES.items() for theirs in names}
# A rider's box shares this much with the cycle's. Someone who pushes one stands beside its middle.
_SHARED, _OFF_CENTRE = 0.2, 0.3


def our_name(name: str) -> str | None:
    return _OURS.get(name.strip().lower())


def describe_mapping(names: Iterable[str]) -> str:
    """One line that says what becomes of each class."""
    told = {CYCLE: f"{CYCLIST} with its rider", UNSURE: "not judged"}
    ours = {name: our_name(name) for name in sorted(names)}
    mapped = [f"{name} as {told.get(to, to)}" for name, to in ours.items() if to]
    ignored = [name for name, to in ours.items() if not to]
    return f"reads {', '.join(mapped) or 'no class'}; ignores {', '.join(ignored) or 'none'}"


def renamed(objects: Iterable[Detection]) -> list[Detection]:
    """Those of a known class, under our name for it."""
    return [replace(each, label=name) for each in objects if (name := our_name(each.label))]


def join_riders(objects: Sequence[Detection]) -> list[Detection]:
    """Makes one cyclist of a person and the cycle under them, and drops the other cycles."""
    others = [each for each in objects if each.label != CYCLE]
    free = [i for i, each in enumerate(others) if each.label in (PEDESTRIAN, CYCLIST)]
    for cycle in sorted((o for o in objects if o.label == CYCLE), key=lambda o: -o.score):
        fits = [_riding(others[i].box, cycle.box) for i in free]
        if max(fits, default=0) > _SHARED:
            i = free.pop(int(np.argmax(fits)))
            a, b = others[i].box, cycle.box
            both = (min(a[0], b[0]), min(a[1], b[1]), max(a[2], b[2]), max(a[3], b[3]))
            others[i] = replace(others[i], box=both, label=CYCLIST)
    return others


def _riding(person: Box, cycle: Box) -> float:
    """The share of the person's box that the cycle's covers; zero if they cannot be riding it."""
    width, height = max(person[2] - person[0], cycle[2] - cycle[0]), person[3] - person[1]
    centred = abs(person[0] + person[2] - cycle[0] - cycle[2]) / 2 < _OFF_CENTRE * width
    seated = person[1] < cycle[1] and -0.05 < (cycle[3] - person[3]) / max(height, 1) < 0.7
    if not (centred and seated and cycle[3] - cycle[1] > 0.35 * height):
        return 0.0
    return float(box_intersection(person, cycle)[0, 0] / max(box_area(person)[0], 1))
