"""HOTA, MOTA and id switches, as TrackEval computes them."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from types import ModuleType
from typing import Any

import numpy as np

from mlsf_core.errors import InputError
from mlsf_core.geometry import box_iou
from mlsf_core.types import Array, Box


@dataclass(frozen=True, eq=False)
class TrackedFrame:
    """One frame's labelled objects and tracks, without those that are not to be judged."""

    truth_ids: Sequence[int]
    track_ids: Sequence[int]
    similarity: Array
    """(truths, tracks), from 0 to 1. MOTA counts a pair as matched from 0.5."""

    @classmethod
    def of_boxes(cls, truths: Mapping[int, Box], tracks: Mapping[int, Box]) -> "TrackedFrame":
        """Compares image boxes, given by id, by their IoU."""
        overlap = box_iou(list(truths.values()), list(tracks.values()))
        return cls(list(truths), list(tracks), overlap)


@dataclass(frozen=True)
class TrackScores:
    """In percent, except for the counts."""

    hota: float
    detection_accuracy: float
    association_accuracy: float
    localisation_accuracy: float
    mota: float
    id_switches: int
    false_positives: int
    misses: int
    labels: int


def import_trackeval() -> ModuleType:
    try:
        import trackeval
    except ModuleNotFoundError as error:
        raise InputError(
            f"scoring tracks needs {error.name}: pip install '.[evaluate]' in the checkout"
        ) from error
    return trackeval


def score_tracks(sequences: Iterable[Sequence[TrackedFrame]]) -> TrackScores:
    """The scores of all sequences together. An id holds within its own sequence."""
    metrics = import_trackeval().metrics
    data = [_as_trackeval(frames) for frames in sequences] or [_as_trackeval([])]
    hota, clear = (
        metric.combine_sequences(dict(enumerate(map(metric.eval_sequence, data))))
        for metric in (metrics.HOTA(), metrics.CLEAR({"PRINT_CONFIG": False}))
    )
    return TrackScores(
        hota=100 * float(hota["HOTA"].mean()),
        detection_accuracy=100 * float(hota["DetA"].mean()),
        association_accuracy=100 * float(hota["AssA"].mean()),
        localisation_accuracy=100 * float(hota["LocA"].mean()),
        mota=100 * float(clear["MOTA"]),
        id_switches=int(clear["IDSW"]),
        false_positives=int(clear["CLR_FP"]),
        misses=int(clear["CLR_FN"]),
        labels=int(clear["CLR_TP"] + clear["CLR_FN"]),
    )


def _as_trackeval(frames: Sequence[TrackedFrame]) -> dict[str, Any]:
    data: dict[str, Any] = {
        "num_timesteps": len(frames),
        "similarity_scores": [frame.similarity for frame in frames],
    }
    sides = {"gt": [f.truth_ids for f in frames], "tracker": [f.track_ids for f in frames]}
    for side, ids in sides.items():
        # TrackEval indexes with ids, so they must count up from zero.
        known = np.unique([identity for frame in ids for identity in frame])
        data[f"{side}_ids"] = [np.searchsorted(known, frame) for frame in ids]
        data[f"num_{side}_ids"], data[f"num_{side}_dets"] = len(known), sum(map(len, ids))
    return data
