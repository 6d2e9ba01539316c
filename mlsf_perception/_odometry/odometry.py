"""Follows the LiDAR's motion from scan to scan."""

from dataclasses import dataclass
from math import ceil, floor, sqrt

import numpy as np

from mlsf_core.types import Array
from mlsf_perception._odometry.landmarks import LANDMARK, find_landmarks
from mlsf_perception._odometry.panorama import DIRECTIONS, Panorama
from mlsf_perception._odometry.registration import VOTE_STEP, refine, vote

# The speeds that are searched, m/s.
_SLOWEST, _FASTEST = -15.0, 65.0
# Evenly spaced posts fit several travels. Within this of the expected one, m, a vote counts more.
_NEAR_EXPECTED, _EXPECTED_BONUS = 0.3, 1.5
# The turns that are tried when a good match is lost, rad, and the votes that make one good.
_TURNS, _VOTES_TO_SEARCH = np.radians([0, *np.outer((1, -1), np.arange(1, 13)).flat]).tolist(), 3.0
# One landmark that fits well.
_LEAST_VOTES = 0.6
# Droplets and leaves match by chance, but never gather this many votes for one travel.
_VOTES_OF_SCENERY = 8.0
# So many landmarks that cannot be traffic, or so many on each side, are no accident.
_FIXTURES, _ON_EACH_SIDE = 4.0, 2.5


@dataclass(frozen=True, eq=False)
class Displacement:
    """The LiDAR's move against the most of what it sees, in the axes of the earlier scan."""

    shift: complex
    """Forward and left, m."""
    turn: float
    shift_deviation: float
    """The standard deviation of the forward travel, m."""
    turn_deviation: float
    landmarks: float
    """How many confirm the forward travel."""
    has_fixtures: bool
    """Some of them are posts, or stand where no traffic drives."""
    is_on_both_sides: bool
    _votes: Array
    _lowest: int

    @property
    def is_scenery(self) -> bool:
        return self.has_fixtures or self.is_on_both_sides

    def support(self, travel: float) -> float:
        """The votes for another forward travel, as a share of the winner's."""
        index = round(travel / VOTE_STEP) - self._lowest
        if not 0 <= index < len(self._votes):
            return 0.0
        return float(self._votes[index] / self._votes.max())


class Odometry:
    def __init__(self) -> None:
        self._earlier: Array | None = None
        self._aside = self._turn = self._votes = 0.0

    def forget(self) -> None:
        self._earlier, self._aside, self._turn = None, 0.0, 0.0

    def step(self, panorama: Panorama, seconds: float, expected: float) -> Displacement | None:
        """None if nothing matches. At most `seconds` have passed; `expected` is a travel, m."""
        later = np.empty(2 * DIRECTIONS, LANDMARK)
        later = later[: find_landmarks(panorama.uprights, later)]
        earlier, self._earlier = self._earlier, later
        aside, turn, self._aside, self._turn = self._aside, self._turn, 0.0, 0.0
        last_votes, self._votes = self._votes, 0.0
        if earlier is None:
            return None
        lowest = floor(_SLOWEST * seconds / VOTE_STEP)
        size = ceil(_FASTEST * seconds / VOTE_STEP) - lowest
        votes = vote(earlier, later, aside, turn, lowest, size)
        travels = (np.arange(size) + lowest) * VOTE_STEP
        is_expected = np.abs(travels - expected) < _NEAR_EXPECTED
        if last_votes >= _VOTES_TO_SEARCH and _peak(votes, is_expected) < last_votes / 2:
            # The LiDAR itself may have turned, as when it is knocked.
            tries = {t: vote(earlier, later, aside, turn + t, lowest, size) for t in _TURNS}
            extra = max(tries, key=lambda extra: _peak(tries[extra], is_expected))
            if _peak(tries[extra], is_expected) >= last_votes / 2:
                votes, turn = tries[extra], turn + extra
        best = int(np.where(is_expected, votes * _EXPECTED_BONUS, votes).argmax())
        shift, turn, covariance, counts = refine(
            earlier, later, complex(travels[best], aside), turn
        )
        if votes[best] < _LEAST_VOTES:
            return None
        landmarks, left, right, fixtures = counts.tolist()
        self._votes = float(votes[best])
        is_broad = votes[best] >= _VOTES_OF_SCENERY
        if is_broad:
            self._aside, self._turn = shift.imag, turn
        return Displacement(
            shift,
            turn,
            sqrt(covariance[0, 0]),
            sqrt(covariance[2, 2]),
            landmarks,
            bool(is_broad and fixtures >= _FIXTURES),
            bool(is_broad and min(left, right) >= _ON_EACH_SIDE),
            votes,
            lowest,
        )


def _peak(votes: Array, among: Array) -> float:
    return float(votes[among].max(initial=0))
