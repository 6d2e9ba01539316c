"""Follows the LiDAR's motion from scan to scan."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from math import ceil, floor, sqrt

import numpy as np

from mlsf_core.types import Array
from mlsf_perception.odometry.landmarks import LANDMARK, find_landmarks
from mlsf_perception.odometry.panorama import DIRECTIONS, Panorama
from mlsf_perception.odometry.registration import VOTE_STEP, refine, vote

# The speeds that are searched, m/s.
_SLOWEST, _FASTEST = -15.0, 65.0
# Evenly spaced posts fit several travels. Within this of the expected one, m, a vote counts more.
_NEAR_EXPECTED, _EXPECTED_BONUS = 0.3, 1.5
# The turns that are tried when a good match is lost, rad, and the votes that make one good.
_TURNS, _VOTES_TO_SEARCH = np.radians(sorted(range(-12, 13), key=abs)).tolist(), 3.0
# From one scan to the next, this share of the matches remains.
_SAME_SCENE = 0.55
# Fewer landmarks than this are one car, which fits many turns.
_MANY = 30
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
    aside_deviation: float
    turn_deviation: float
    matches: float
    """How many landmarks fit."""
    has_fixtures: bool
    """Some of those that confirm the travel are posts, or stand where no traffic drives."""
    is_on_both_sides: bool
    votes: Array
    """For each bin of forward travel, from `lowest` on."""
    lowest: int
    has_swung: bool = False
    """Nothing fitted until another turn was tried."""

    @property
    def is_scenery(self) -> bool:
        return self.has_fixtures or self.is_on_both_sides

    def support(self, travel: float) -> float:
        """The votes for another forward travel, as a share of the winner's."""
        index = round(travel / VOTE_STEP) - self.lowest
        if not 0 <= index < len(self.votes):
            return 0.0
        return float(self.votes[index] / self.votes.max())

    def goes_on_in(self, later: "Displacement | None") -> bool:
        """Whether the next scan fits about as well, and so shows the same scene."""
        if later is None or later.matches < _SAME_SCENE * self.matches:
            return False
        return bool(later.votes.max() >= _SAME_SCENE * self.votes.max())


class Odometry:
    def __init__(self) -> None:
        self._earlier: Array | None = None
        self._last: Displacement | None = None

    def forget(self) -> None:
        self._earlier = self._last = None

    def step(self, panorama: Panorama, seconds: float, expected: float) -> Displacement | None:
        """None if nothing matches. At most `seconds` have passed; `expected` is a travel, m."""
        later = np.empty(2 * DIRECTIONS, LANDMARK)
        later = later[: find_landmarks(panorama.uprights, later)]
        earlier, self._earlier, last = self._earlier, later, self._last
        self._last = None
        if earlier is not None:
            self._last = _Search(earlier, later, seconds, expected).following(last)
        return self._last


class _Search:
    def __init__(self, earlier: Array, later: Array, seconds: float, expected: float) -> None:
        self._earlier, self._later = earlier, later
        self._lowest = floor(_SLOWEST * seconds / VOTE_STEP)
        self._travels = np.arange(self._lowest, ceil(_FASTEST * seconds / VOTE_STEP)) * VOTE_STEP
        self._is_expected = np.abs(self._travels - expected) < _NEAR_EXPECTED

    def following(self, last: Displacement | None) -> Displacement | None:
        aside, turn = (last.shift.imag, last.turn) if last and last.is_scenery else (0.0, 0.0)
        moved = self._match(self._votes(aside, turn), aside, turn)
        if last is None:  # it may be in the middle of a turn
            turned = self._turned(lambda votes: votes) if len(self._later) > _MANY else None
            return max(filter(None, (moved, turned)), key=lambda each: each.matches, default=None)
        if last.votes.max() < _VOTES_TO_SEARCH or last.goes_on_in(moved):
            return moved
        turned = self._turned(lambda votes: votes[self._is_expected])  # as after a knock
        return replace(turned, has_swung=True) if turned and last.goes_on_in(turned) else moved

    def _turned(self, eligible: Callable[[Array], Array]) -> Displacement | None:
        """Tries each turn, and votes again with the best one refined."""
        tries = {turn: self._votes(0.0, turn) for turn in _TURNS}
        turn = max(tries, key=lambda turn: eligible(tries[turn]).max(initial=0))
        rough = self._match(tries[turn], 0.0, turn)
        if rough is None:
            return None
        return self._match(self._votes(rough.shift.imag, rough.turn), rough.shift.imag, rough.turn)

    def _votes(self, aside: float, turn: float) -> Array:
        return vote(self._earlier, self._later, aside, turn, self._lowest, len(self._travels))

    def _match(self, votes: Array, aside: float, turn: float) -> Displacement | None:
        best = int(np.where(self._is_expected, votes * _EXPECTED_BONUS, votes).argmax())
        start = complex(self._travels[best], aside)
        shift, turn, covariance, counts = refine(self._earlier, self._later, start, turn)
        if votes[best] < _LEAST_VOTES:
            return None
        left, right, fixtures, matches = counts.tolist()
        is_broad = bool(votes[best] >= _VOTES_OF_SCENERY)
        return Displacement(
            shift,
            turn,
            sqrt(covariance[0, 0]),
            sqrt(covariance[1, 1]),
            sqrt(covariance[2, 2]),
            matches,
            is_broad and fixtures >= _FIXTURES,
            is_broad and min(left, right) >= _ON_EACH_SIDE,
            votes,
            self._lowest,
        )
