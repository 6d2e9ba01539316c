"""Estimates the LiDAR's motion from one scan to the next."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from math import ceil, floor, sqrt

import numpy as np

from mlsf_core.types import Array
from mlsf_perception.odometry.landmarks import LANDMARK, find_landmarks
from mlsf_perception.odometry.panorama import DIRECTIONS, Panorama
from mlsf_perception.odometry.registration import VOTE_STEP, refine, vote

# The range of forward speeds that is searched, m/s.
_MIN_SPEED, _MAX_SPEED = -15.0, 65.0
# Evenly spaced posts fit several distances of travel equally well. So votes within this of the
# expected distance, m, are multiplied by this bonus.
_NEAR_EXPECTED, _EXPECTED_BONUS = 0.3, 1.5
# The turns that are tried when the previous turn does not fit, smallest first, rad.
_TURNS = np.radians(sorted(range(-12, 13), key=abs)).tolist()
# After a match with at least this many votes, a much worse one starts that search.
_VOTES_TO_SEARCH = 3.0
# At least this share of the matches and votes remains from one scan of a scene to the next.
_SAME_SCENE = 0.55
# Without a previous match, the search needs more landmarks than this. Fewer may be a single car,
# which fits many turns.
_LANDMARKS_TO_SEARCH = 30
# The least votes for a match, which one well-fitting landmark can give.
_MIN_VOTES = 0.6
# Droplets and leaves match by chance, but never gather this many votes for one distance.
_SCENERY_VOTES = 8.0
# The landmarks of a match are scenery, and not traffic, if _MIN_STATIC of them cannot be traffic,
# or if _MIN_ON_EACH_SIDE lie on each side of the vehicle's own lane.
_MIN_STATIC, _MIN_ON_EACH_SIDE = 4.0, 2.5


@dataclass(frozen=True, eq=False)
class Displacement:
    """The LiDAR's motion relative to the majority of what it sees, in the earlier scan's axes.

    In dense traffic that majority may itself be moving, which `is_scenery` helps to rule out.
    """

    shift: complex
    """Forward (the real part) and to the left (the imaginary part), m."""
    turn: float
    """Anticlockwise, rad."""
    forward_std: float
    """The standard deviation of the forward shift, m."""
    lateral_std: float
    """The standard deviation of the lateral shift, m."""
    turn_std: float
    """The standard deviation of the turn, rad."""
    matches: float
    """How many landmarks fit, each weighted by how well."""
    has_static_landmarks: bool
    """Whether enough landmarks that confirm the shift are posts, or stand beyond the lanes."""
    is_on_both_sides: bool
    """Whether landmarks on both sides of the own lane confirm the shift."""
    votes: Array
    """The histogram of forward travel. Entry i is for `(first_bin + i) * VOTE_STEP`."""
    first_bin: int
    has_turned_abruptly: bool = False
    """Whether only a very different turn from the previous one fitted, as after a knock."""

    @property
    def is_scenery(self) -> bool:
        """Whether the landmarks can be trusted to stand still."""
        return self.has_static_landmarks or self.is_on_both_sides

    def support(self, travel: float) -> float:
        """The votes for a given forward travel, in metres, as a share of the winner's."""
        index = round(travel / VOTE_STEP) - self.first_bin
        if not 0 <= index < len(self.votes):
            return 0.0
        return float(self.votes[index] / self.votes.max())

    def is_same_scene_as(self, later: "Displacement | None") -> bool:
        """Whether the next match is about as good as this one, and so is of the same scene."""
        if later is None or later.matches < _SAME_SCENE * self.matches:
            return False
        return bool(later.votes.max() >= _SAME_SCENE * self.votes.max())


class Odometry:
    """Registers each scan with the previous one."""

    def __init__(self) -> None:
        self._earlier: Array | None = None
        self._last: Displacement | None = None

    def reset(self) -> None:
        self._earlier = self._last = None

    def step(self, panorama: Panorama, seconds: float, expected: float) -> Displacement | None:
        """The motion since the previous scan, or None if nothing matches.

        `seconds` is an upper bound on the time between the scans, and `expected` is the likely
        forward travel, m.
        """
        later = np.empty(2 * DIRECTIONS, LANDMARK)
        later = later[: find_landmarks(panorama.uprights, later)]
        earlier, self._earlier, last = self._earlier, later, self._last
        self._last = None
        if earlier is not None:
            self._last = _Search(earlier, later, seconds, expected).best_match(last)
        return self._last


class _Search:
    """The search for the motion between two sets of landmarks."""

    def __init__(self, earlier: Array, later: Array, seconds: float, expected: float) -> None:
        self._earlier, self._later = earlier, later
        self._first_bin = floor(_MIN_SPEED * seconds / VOTE_STEP)
        self._travels = (
            np.arange(self._first_bin, ceil(_MAX_SPEED * seconds / VOTE_STEP)) * VOTE_STEP
        )
        self._is_expected = np.abs(self._travels - expected) < _NEAR_EXPECTED

    def best_match(self, last: Displacement | None) -> Displacement | None:
        """Starts from the `last` turn, and tries other turns if there is none or it fits badly."""
        lateral, turn = (last.shift.imag, last.turn) if last and last.is_scenery else (0.0, 0.0)
        moved = self._match(self._votes(lateral, turn), lateral, turn)
        # With no previous match, the vehicle may be in the middle of a turn.
        if last is None:
            can_search = len(self._later) > _LANDMARKS_TO_SEARCH
            turned = self._search_turns(lambda votes: votes) if can_search else None
            return max(filter(None, (moved, turned)), key=lambda each: each.matches, default=None)
        if last.votes.max() < _VOTES_TO_SEARCH or last.is_same_scene_as(moved):
            return moved
        # The match got much worse. A knock may have turned the LiDAR, which would leave the travel
        # as expected.
        turned = self._search_turns(lambda votes: votes[self._is_expected])
        return (
            replace(turned, has_turned_abruptly=True)
            if turned and last.is_same_scene_as(turned)
            else moved
        )

    def _search_turns(self, eligible: Callable[[Array], Array]) -> Displacement | None:
        """Finds the turn with the most `eligible` votes, refines it, and matches again."""
        tries = {turn: self._votes(0.0, turn) for turn in _TURNS}
        turn = max(tries, key=lambda turn: eligible(tries[turn]).max(initial=0))
        rough = self._match(tries[turn], 0.0, turn)
        if rough is None:
            return None
        return self._match(self._votes(rough.shift.imag, rough.turn), rough.shift.imag, rough.turn)

    def _votes(self, lateral: float, turn: float) -> Array:
        return vote(self._earlier, self._later, lateral, turn, self._first_bin, len(self._travels))

    def _match(self, votes: Array, lateral: float, turn: float) -> Displacement | None:
        """Refines the distance with the most votes. None if even that has too few."""
        best = int(np.where(self._is_expected, votes * _EXPECTED_BONUS, votes).argmax())
        start = complex(self._travels[best], lateral)
        # Refined even without votes, so that a warm-up with empty scans loads these kernels too.
        shift, turn, covariance, counts = refine(self._earlier, self._later, start, turn)
        if votes[best] < _MIN_VOTES:
            return None
        left, right, static, matches = counts.tolist()
        has_many_votes = bool(votes[best] >= _SCENERY_VOTES)
        return Displacement(
            shift,
            turn,
            sqrt(covariance[0, 0]),
            sqrt(covariance[1, 1]),
            sqrt(covariance[2, 2]),
            matches,
            has_many_votes and static >= _MIN_STATIC,
            has_many_votes and min(left, right) >= _MIN_ON_EACH_SIDE,
            votes,
            self._first_bin,
        )
