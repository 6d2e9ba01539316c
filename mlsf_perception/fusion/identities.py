"""Ids for fused tracks that outlive the id of either sensor's track."""

from collections.abc import Mapping, Sequence
from itertools import count
from math import exp

import numpy as np

from mlsf_core.types import NO_ID, Sensor
from mlsf_perception.tracking.assignment import assign

Source = tuple[Sensor, int]
"""A sensor and the id of one of its tracks."""

# A tie fades with this time constant: a wrong match of a few frames cannot outweigh it, s.
_FADING = 1.0
# A full tie falls to this in five seconds, longer than any tracker holds a hidden object.
_FORGOTTEN = 0.05


class Identities:
    """Each frame that a track spends in a fused object ties it more to that object's id."""

    def __init__(self) -> None:
        self._ties: dict[tuple[Source, int], float] = {}
        self._unused = count()

    def assign(self, objects: Sequence[Mapping[Source, float]], elapsed: float) -> list[int]:
        """A distinct id for each object, which is given as the weights of its own sources."""
        share = exp(-elapsed / _FADING)
        ties = {key: tie * share for key, tie in self._ties.items() if tie * share > _FORGOTTEN}
        self._ties = ties
        ids = [next(self._unused) if key == NO_ID else key for key in self._claimed(objects)]
        for identity, sources in zip(ids, objects, strict=True):
            for source, weight in sources.items():
                key = source, identity
                ties[key] = ties.get(key, 0.0) + weight
        return ids

    def _claimed(self, objects: Sequence[Mapping[Source, float]]) -> list[int]:
        row_of = {source: row for row, sources in enumerate(objects) for source in sources}
        claims: dict[tuple[int, int], float] = {}
        for (source, identity), tie in self._ties.items():
            if (row := row_of.get(source)) is not None:
                claims[row, identity] = claims.get((row, identity), 0.0) + tie
        ids = np.full(len(objects), NO_ID)
        if claims:
            rows, known = (np.array(side) for side in zip(*claims, strict=True))
            # Ids grow without bound, and `assign` keeps a count for every column.
            columns = np.searchsorted(np.sort(known), known)
            chosen = assign(rows, columns, np.fromiter(claims.values(), float))
            ids[rows[chosen]] = known[chosen]
        return list(ids.tolist())
