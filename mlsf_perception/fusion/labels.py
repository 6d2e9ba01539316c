"""The classes that the camera has given to LiDAR tracks, kept for when it errs or looks away."""

from dataclasses import dataclass, field

from mlsf_core.types import Detection, Object3D

# What a vote still counts for after each later one, so that a wrong class can be outlived.
_VOTE_FADING = 0.85
# Votes sum to this after three or four frames. Less may be a chance overlap.
_VOTES_TO_KEEP = 1.8


@dataclass
class _Record:
    votes: dict[str, float] = field(default_factory=dict)
    item: Object3D | None = None
    """The fused object, when both sensors last saw it."""
    doubt: float = 0.0
    """For how long since then the camera has looked at it and seen nothing, s."""
    age: float = 0.0
    """The time since then, s."""


class LabelMemory:
    """By the id of the LiDAR track."""

    def __init__(self, patience: float) -> None:
        self._patience = patience
        self._records: dict[int, _Record] = {}

    def __contains__(self, track_id: int) -> bool:
        return track_id in self._records

    def vote(self, track_id: int, detection: Detection) -> str:
        """Counts the detection's class by its score, and returns the class that leads."""
        record = self._records.setdefault(track_id, _Record())
        votes = record.votes = {label: old * _VOTE_FADING for label, old in record.votes.items()}
        votes[detection.label] = votes.get(detection.label, 0.0) + detection.score
        return max(votes, key=votes.__getitem__)

    def note(self, track_id: int, item: Object3D) -> None:
        record = self._records[track_id]
        record.item, record.doubt, record.age = item, 0.0, 0.0

    def recall(self, track_id: int, unseen_for: float) -> Object3D | None:
        """`unseen_for` is this frame's time in the view of a working camera, else zero."""
        record = self._records[track_id]
        record.doubt += unseen_for
        trusted = max(record.votes.values()) >= _VOTES_TO_KEEP and record.doubt <= self._patience
        return record.item if trusted else None

    def bridge(self, track_id: int, elapsed: float) -> Object3D | None:
        """While its camera sits out, even a class of few votes holds for a moment."""
        record = self._records[track_id]
        record.age += elapsed
        return record.item if not record.doubt and record.age <= self._patience else None

    def keep_only(self, track_ids: set[int]) -> None:
        self._records = {key: old for key, old in self._records.items() if key in track_ids}
