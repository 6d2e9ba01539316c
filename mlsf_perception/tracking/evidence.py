"""Whether a track is real, and what it is. Evidence is in log odds."""

import numpy as np

from mlsf_core.types import Array
from mlsf_perception.kernels import kernel

# A solid cluster counts this much: it may be a tuft of grass that one sweep happens to hit.
_CLUSTER = 1.0
# What one with a few dozen points earns in a frame.
_SOLID = 0.9
# No detector is as sure as it says, for or against.
_LEAST_A_FRAME, _MOST_A_FRAME = -1.5, 3.5
# Lost for each squared standard deviation of a match: a chain of chance matches earns nothing.
_SURPRISE_COST = 0.08
# How far evidence can rise above confirmation, and how far above it a track is reported unseen.
_RESERVE, _COAST_RESERVE = 6.0, 4.0
# Lost in a second unseen. A road user is more likely hidden than gone; scenery is cheap to lose.
_FADING, _ROAD_USER_FADING = 12.0, 3.0
# A track that was reported is deleted under this, and any other under zero.
_HOPELESS = -2.0
# A class's support is a sum of scores: its limit, and its loss in a frame in which the camera looks
# and does not name the object, or cannot look.
_MOST_SUPPORT, _DENIED, _UNCHECKED = 3.0, 0.8, 0.05
# A weaker box gives no class to a track that the LiDAR has followed without one.
_NAMES = 0.5
# The weight of the latest frame in a classified track's score.
_SCORE_GAIN = 0.3


@kernel
def detection_weight(score: float, neutral_score: float) -> float:
    score = min(max(score, 1e-9), 1 - 1e-9)
    odds = score / (1 - score) * (1 - neutral_score) / neutral_score
    return float(min(max(np.log(odds), _LEAST_A_FRAME), _MOST_A_FRAME))


@kernel
def weigh(observations: Array, neutral_score: float) -> None:
    for seen in observations:
        if not seen.label:
            seen.weight = _CLUSTER * np.sqrt(min(max(seen.score, 0.0), 1.0))
        elif seen.by_both:  # a camera's doubt about the class says nothing against the cluster
            seen.weight = max(detection_weight(seen.score, neutral_score), 0.0) + _CLUSTER
        else:
            seen.weight = detection_weight(seen.score, neutral_score)


@kernel
def credit(tracks: Array, observations: Array, matches: Array, confirmation: float) -> None:
    for match in matches:
        track = tracks[match.row]
        total = track.evidence + observations[match.column].weight - _SURPRISE_COST * match.surprise
        track.evidence = min(max(total, _HOPELESS), confirmation + _RESERVE)
        track.hits, track.unseen = track.hits + 1, 0.0


@kernel
def fade(tracks: Array, seconds: float, memory: float, excused: Array) -> Array:
    """Returns which tracks live on. The `excused` lose nothing."""
    alive = np.ones(len(tracks), np.bool_)
    for row, track in enumerate(tracks):
        if track.unseen > 0 and not excused[row]:
            road_user = track.id >= 0 and (track.label != 0 or not track.standing)
            track.evidence -= (_ROAD_USER_FADING if road_user else _FADING) * seconds
            hopeful = _at_least(track.evidence, _HOPELESS if track.id >= 0 else 0.0)
            alive[row] = hopeful and _at_least(memory, track.unseen)
    return alive


@kernel
def reportable(tracks: Array, confirmation: float, coast_time: float, frames: int) -> Array:
    """Once confirmed, a track that is seen needs half the evidence, so it does not flicker.

    In the tracker's first `frames`, a solid cluster that was there all along needs no more than
    that, or the road would seem empty.
    """
    shown = np.empty(len(tracks), np.bool_)
    for row, track in enumerate(tracks):
        needed = confirmation / 2 if track.id >= 0 else confirmation
        if track.unseen > 0:
            needed = confirmation + _COAST_RESERVE
        elif not track.label:
            needed = min(needed, _SOLID * frames)
        shown[row] = _at_least(track.evidence, needed) and _at_least(coast_time, track.unseen)
    return shown


@kernel
def vote(tracks: Array, observations: Array, matches: Array, camera_works: bool) -> None:
    for match in matches:
        track, seen = tracks[match.row], observations[match.column]
        if not (track.label or seen.label):
            track.score = seen.score
            continue
        if not track.label and seen.score < _NAMES:
            continue
        if seen.label:
            agrees = seen.label == track.label
            # Naming another class speaks against the track's at least as much as naming none.
            weight = max(seen.score, _DENIED) if track.label and not agrees else seen.score
            wins, support = tally(agrees, track.label_support if track.label else -1.0, weight)
        else:
            support = track.label_support - (
                _DENIED if seen.in_view and camera_works else _UNCHECKED
            )
            wins = not _at_least(support, 0.0)
        if wins:
            gain = _SCORE_GAIN if seen.label == track.label else 1.0
            track.score, track.label = track.score + gain * (seen.score - track.score), seen.label
        track.label_support = support


@kernel
def tally(agrees: bool, support: float, score: float) -> tuple[bool, float]:
    """A running majority: a class holds until the others' scores outweigh its support.

    Returns whether the vote's own class leads now, and the leader's support.
    """
    if agrees:
        return True, min(support + score, _MOST_SUPPORT)
    return (False, support - score) if _at_least(support, score) else (True, score)


@kernel
def _at_least(value: float, limit: float) -> bool:
    """Sums of round steps land on round limits, where the last bit must not decide."""
    return value >= limit - 1e-7
