"""Ids for fused tracks, which survive when either sensor's track changes its own id.

A source is one sensor's track. Each frame that a source spends in a fused object strengthens its
link to that object's id. The next frame's objects get the ids that their sources link to most.
"""

from dataclasses import dataclass
from math import exp

import numpy as np

from mlsf_core.types import NO_ID, Array
from mlsf_perception.tracking.assignment import assign
from mlsf_perception.tracking.columns import Columns

# The time constant with which a link decays, s. A few wrongly matched frames cannot outweigh it.
_DECAY_TIME = 1.0
# Weaker links are dropped. A full one takes five seconds to fall to this, which is longer than any
# tracker keeps a hidden object.
_MIN_WEIGHT = 0.05


def lidar_source(track_id: int) -> int:
    """LiDAR tracks get the even source numbers, and image tracks the odd ones."""
    return 2 * track_id


def camera_source(track_id: int) -> int:
    return 2 * track_id + 1


@dataclass(eq=False)
class Links(Columns):
    """The weighted edges of a bipartite graph, each from `first` to `second`."""

    first: Array
    second: Array
    weight: Array

    def summed(self) -> "Links":
        """The sorted edges, with the weights of repeated ones added up."""
        if not len(self):
            return self
        first, second, weight = vars(self.take(np.lexsort((self.second, self.first)))).values()
        new = np.ones(len(first), bool)
        new[1:] = (first[1:] != first[:-1]) | (second[1:] != second[:-1])
        return Links(first[new], second[new], np.add.reduceat(weight, new.nonzero()[0]))


class Identities:
    def __init__(self) -> None:
        self._history = Links(np.zeros(0, int), np.zeros(0, int), np.zeros(0))
        """From sources to the fused ids that they have been part of."""
        self._next_id = 0

    def assign(self, count: int, members: Links, elapsed: float) -> list[int]:
        """A distinct id for each of `count` objects. `members` links each source to its object."""
        self._history.weight *= exp(-elapsed / _DECAY_TIME)
        history = self._history.where(self._history.weight > _MIN_WEIGHT)
        ids = np.full(count, NO_ID)
        claims = _claims(members, history)
        # Ids grow without bound and the solver's work with the largest column, so ranks are used.
        columns = np.sort(claims.second).searchsorted(claims.second)
        chosen = assign(claims.first, columns, claims.weight)
        ids[claims.first[chosen]] = claims.second[chosen]
        new = (ids == NO_ID).nonzero()[0]
        ids[new] = self._next_id + np.arange(len(new))
        self._next_id += len(new)
        latest = Links(members.first, ids[members.second], members.weight)
        self._history = history.joined(latest).summed()
        return list(ids.tolist())


def _claims(members: Links, history: Links) -> Links:
    """Links from each object to the ids that its sources have been part of."""
    if not len(members):
        return members
    order = members.first.argsort()
    member = order.take(members.first.searchsorted(history.first, sorter=order), mode="clip")
    is_present = members.first[member] == history.first
    return Links(members.second[member], history.second, history.weight).where(is_present).summed()
