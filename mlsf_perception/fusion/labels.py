"""Remembers the classes that the camera gave to LiDAR tracks, for when it errs or loses sight."""

from dataclasses import dataclass, field

from mlsf_core.types import Detection, Object3D

# Each new vote multiplies the earlier ones by this, so that a wrong class is soon outvoted.
_VOTE_DECAY = 0.85
# A class is remembered once its votes sum to this, which takes three or four frames. Fewer may come
# from a chance overlap.
_MIN_VOTES = 1.8


@dataclass
class _Record:
    votes: dict[str, float] = field(default_factory=dict)
    item: Object3D | None = None
    """The fused object, from the last frame in which both sensors saw it."""
    seconds_missed: float = 0.0
    """For how long since then a working camera has had it in view without detecting it."""
    seconds_bridged: float = 0.0
    """For how long since then it has waited for its camera's turn."""


class LabelMemory:
    """Keeps a record for each LiDAR track that a box has matched, by the track's id."""

    def __init__(self, max_seconds: float) -> None:
        self._max_seconds = max_seconds
        self._records: dict[int, _Record] = {}

    def __contains__(self, track_id: int) -> bool:
        return track_id in self._records

    def vote(self, track_id: int, detection: Detection) -> str:
        """Adds the detection's score to the votes for its class, and returns the leading class."""
        record = self._records.setdefault(track_id, _Record())
        votes = record.votes = {label: old * _VOTE_DECAY for label, old in record.votes.items()}
        votes[detection.label] = votes.get(detection.label, 0.0) + detection.score
        return max(votes, key=votes.__getitem__)

    def remember(self, track_id: int, item: Object3D) -> None:
        record = self._records[track_id]
        record.item, record.seconds_missed, record.seconds_bridged = item, 0.0, 0.0

    def recall(self, track_id: int, seconds_missed: float) -> Object3D | None:
        """The remembered object, if it has enough votes and has not been missed for too long.

        `seconds_missed` is the time since the last frame, or zero if no camera could see it.
        """
        record = self._records[track_id]
        record.seconds_missed += seconds_missed
        is_established = max(record.votes.values()) >= _MIN_VOTES
        is_recent = record.seconds_missed <= self._max_seconds
        return record.item if is_established and is_recent else None

    def bridge(self, track_id: int, elapsed: float) -> Object3D | None:
        """Like `recall`, but however few the votes, while the track's camera skips its turn."""
        record = self._records[track_id]
        record.seconds_bridged += elapsed
        is_recent = record.seconds_bridged <= self._max_seconds
        return record.item if is_recent and not record.seconds_missed else None

    def keep_only(self, track_ids: set[int]) -> None:
        self._records = {key: old for key, old in self._records.items() if key in track_ids}
