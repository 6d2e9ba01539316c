"""Whether a track is real, and what it is. Evidence is in log odds."""

import numpy as np
from scipy.special import logit

from mlsf_core.types import NO_ID, UNKNOWN, Array, Detection, Object3D, Objects, Sensor
from mlsf_perception.tracking.observations import Observations
from mlsf_perception.tracking.settings import TrackerSettings
from mlsf_perception.tracking.tracks import Tracks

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


def detection_weight(score: Array, neutral_score: float) -> Array:
    return (logit(score.clip(0, 1)) - logit(neutral_score)).clip(_LEAST_A_FRAME, _MOST_A_FRAME)


def weight(seen: Observations, settings: TrackerSettings) -> Array:
    """What each object adds to its track's evidence."""
    detected = detection_weight(seen.score, settings.neutral_score)
    # A camera's doubt about the class says nothing against the cluster.
    detected = np.where(seen.sensor_count > 1, np.maximum(detected, 0) + _CLUSTER, detected)
    return np.where(seen.label == UNKNOWN, _CLUSTER * np.sqrt(seen.score.clip(0, 1)), detected)


def credit(
    tracks: Tracks, rows: Array, seen: Observations, surprise: Array, settings: TrackerSettings
) -> None:
    total = tracks.evidence[rows] + weight(seen, settings) - _SURPRISE_COST * surprise
    tracks.evidence[rows] = total.clip(_HOPELESS, settings.confirmation + _RESERVE)
    tracks.hits[rows] += 1
    tracks.unseen[rows] = 0


def fade(tracks: Tracks, seconds: float) -> None:
    road_user = (tracks.id != NO_ID) & ~(tracks.standing & (tracks.label == UNKNOWN))
    rate = np.where(road_user, _ROAD_USER_FADING, _FADING)
    tracks.evidence -= np.where(tracks.unseen > 0, rate * seconds, 0)


def alive(tracks: Tracks, settings: TrackerSettings) -> Array:
    hopeful = _at_least(tracks.evidence, np.where(tracks.id != NO_ID, _HOPELESS, 0))
    return (tracks.unseen == 0) | hopeful & _at_least(settings.memory, tracks.unseen)


def reportable(tracks: Tracks, settings: TrackerSettings, frames: int) -> Array:
    """Once confirmed, a track that is seen needs half the evidence, so it does not flicker.

    In the tracker's first `frames`, a solid cluster that was there all along needs no more than
    that, or the road would seem empty.
    """
    needed = settings.confirmation * np.where(tracks.id != NO_ID, 0.5, 1)
    needed = np.where(tracks.label == UNKNOWN, np.minimum(needed, _SOLID * frames), needed)
    needed[tracks.unseen > 0] = settings.confirmation + _COAST_RESERVE
    return _at_least(tracks.evidence, needed) & _at_least(settings.coast_time, tracks.unseen)


def vote(tracks: Tracks, rows: Array, seen: Observations, frame: Objects) -> None:
    named = (seen.label != UNKNOWN) | (tracks.label[rows] != UNKNOWN)
    tracks.score[rows[~named]] = seen.score[~named]
    for row, item in zip(rows[named].tolist(), seen.item[named].tolist(), strict=True):
        label, support = tracks.label[row], tracks.label_support[row]
        if label == UNKNOWN and item.score < _NAMES:
            continue
        if item.label == UNKNOWN:
            looked = item.box is not None and Sensor.CAMERA in frame.sensors
            support -= _DENIED if looked else _UNCHECKED
            winner = label if _at_least(support, 0) else UNKNOWN
        else:
            winner, support = tally(label, support, item)
        if winner == item.label:
            gain = _SCORE_GAIN if winner == label else 1
            tracks.score[row] += gain * (item.score - tracks.score[row])
        tracks.label[row], tracks.label_support[row] = winner, support


def tally(label: str, support: float, item: Object3D | Detection) -> tuple[str, float]:
    """A running majority: a class holds until the others' scores outweigh its support."""
    if item.label == label:
        return label, min(support + item.score, _MOST_SUPPORT)
    if label != UNKNOWN and _at_least(support, item.score):
        return label, support - item.score
    return item.label, item.score


def _at_least(value: Array | float, limit: Array | float) -> Array:
    """Sums of round steps land on round limits, where the last bit must not decide."""
    return np.greater_equal(value, limit - 1e-7)
