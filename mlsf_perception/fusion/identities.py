"""Ids for fused tracks that outlive the id of either sensor's track."""

from dataclasses import dataclass
from math import exp

import numpy as np

from mlsf_core.types import NO_ID, Array
from mlsf_perception.tracking.assignment import assign
from mlsf_perception.tracking.columns import Columns

# A tie fades with this time constant: a wrong match of a few frames cannot outweigh it, s.
_FADING = 1.0
# A full tie falls to this in five seconds, longer than any tracker holds a hidden object.
_FORGOTTEN = 0.05


def lidar_source(track_id: int) -> int:
    return 2 * track_id


def camera_source(track_id: int) -> int:
    return 2 * track_id + 1


@dataclass(eq=False)
class Ties(Columns):
    """Weighted pairs of two kinds of number."""

    first: Array
    second: Array
    weight: Array

    def summed(self) -> "Ties":
        """With each pair once, in order."""
        if not len(self):
            return self
        first, second, weight = vars(self.take(np.lexsort((self.second, self.first)))).values()
        new = np.ones(len(first), bool)
        new[1:] = (first[1:] != first[:-1]) | (second[1:] != second[:-1])
        return Ties(first[new], second[new], np.add.reduceat(weight, new.nonzero()[0]))


class Identities:
    """Each frame that a track spends in a fused object ties it more to that object's id."""

    def __init__(self) -> None:
        self._ties = Ties(np.zeros(0, int), np.zeros(0, int), np.zeros(0))  # source and id
        self._unused = 0

    def assign(self, count: int, parts: Ties, elapsed: float) -> list[int]:
        """A distinct id for each of `count` objects. `parts` ties each source to its object."""
        self._ties.weight *= exp(-elapsed / _FADING)
        ties = self._ties.where(self._ties.weight > _FORGOTTEN)
        ids = np.full(count, NO_ID)
        claims = _claims(parts, ties)
        # Ids grow without bound, and `assign` keeps a count for every column.
        columns = np.sort(claims.second).searchsorted(claims.second)
        chosen = assign(claims.first, columns, claims.weight)
        ids[claims.first[chosen]] = claims.second[chosen]
        new = (ids == NO_ID).nonzero()[0]
        ids[new] = self._unused + np.arange(len(new))
        self._unused += len(new)
        self._ties = ties.joined(Ties(parts.first, ids[parts.second], parts.weight)).summed()
        return list(ids.tolist())


def _claims(parts: Ties, ties: Ties) -> Ties:
    """Of each object on each id that one of its sources is tied to."""
    if not len(parts):
        return parts
    order = parts.first.argsort()
    part = order.take(parts.first.searchsorted(ties.first, sorter=order), mode="clip")
    present = parts.first[part] == ties.first
    return Ties(parts.second[part], ties.second, ties.weight).where(present).summed()
