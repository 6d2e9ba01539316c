"""HOTA, MOTA and id switches, as TrackEval computes them."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from tempfile import TemporaryDirectory
from types import ModuleType
from typing import Any

import numpy as np

from mlsf_core.errors import InputError
from mlsf_core.types import CAR, PEDESTRIAN
from mlsf_pipeline.recordings.kitti.labels import KittiLabel, read_tracking_labels
from mlsf_pipeline.scoring.position_score import TrackedFrame

CLASSES = (CAR, PEDESTRIAN)
"""The classes that KITTI's tracking benchmark scores."""
# The kinds of label that bear on those scores.
_RELEVANT_KINDS = {"car", "van", "pedestrian", "person", "dontcare"}

_LabelsByFrame = Mapping[int, Sequence[KittiLabel]]


@dataclass(frozen=True)
class TrackScores:
    """The floats are in percent, and the integers are counts."""

    hota: float
    detection_accuracy: float
    association_accuracy: float
    localisation_accuracy: float
    mota: float
    id_switches: int
    false_positives: int
    misses: int
    labels: int


def score_tracks(sequences: Iterable[Sequence[TrackedFrame]]) -> TrackScores:
    """The scores of all sequences together. Each sequence has ids of its own."""
    metrics = _import_trackeval().metrics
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


def read_sequence(labels: Path, results: Path) -> dict[str, list[TrackedFrame]]:
    """Reads one sequence's labels and tracks, and returns its frames for each of `CLASSES`.

    What KITTI ignores is left out: vans, DontCare regions, and truncated or tiny boxes.
    """
    trackeval = _import_trackeval()
    truths, tracks = _read(labels), _read(results)
    numbers = sorted({*truths, *tracks})
    # TrackEval reads only its own layout of folders, and is strict about the files' format.
    with TemporaryDirectory() as folder:
        root = Path(folder)
        _write(root / "label_02/sequence.txt", truths, numbers)
        _write(root / "mlsf/data/sequence.txt", tracks, numbers)
        (root / "evaluate_tracking.seqmap.training").write_text(f"sequence,,0,{len(numbers)}\n")
        places = {"GT_FOLDER": folder, "TRACKERS_FOLDER": folder, "TRACKERS_TO_EVAL": ["mlsf"]}
        dataset = trackeval.datasets.Kitti2DBox({**places, "PRINT_CONFIG": False})
        raw = dataset.get_raw_seq_data("mlsf", "sequence")
    by_class = {label: dataset.get_preprocessed_seq_data(raw, label) for label in CLASSES}
    return {
        label: list(map(TrackedFrame, d["gt_ids"], d["tracker_ids"], d["similarity_scores"]))
        for label, d in by_class.items()
    }


def _import_trackeval() -> ModuleType:
    try:
        import trackeval
    except ModuleNotFoundError as error:
        raise InputError(
            f"scoring tracks needs {error.name}: pip install '.[evaluate]' in the checkout"
        ) from error
    return trackeval


def _as_trackeval(frames: Sequence[TrackedFrame]) -> dict[str, Any]:
    data: dict[str, Any] = {
        "num_timesteps": len(frames),
        "similarity_scores": [frame.similarity for frame in frames],
    }
    sides = {"gt": [f.truth_ids for f in frames], "tracker": [f.track_ids for f in frames]}
    for side, ids in sides.items():
        # TrackEval uses the ids as indices, so they must count up from zero.
        known = np.unique([identity for frame in ids for identity in frame])
        data[f"{side}_ids"] = [np.searchsorted(known, frame) for frame in ids]
        data[f"num_{side}_ids"], data[f"num_{side}_dets"] = len(known), sum(map(len, ids))
    return data


def _read(path: Path) -> _LabelsByFrame:
    frames = read_tracking_labels(path)
    for number, labels in frames.items():
        keys = [(label.kind.lower(), label.id) for label in labels if label.id >= 0]
        if len(set(keys)) < len(keys):
            raise InputError(f"{path}: frame {number} has an id twice")
    return frames


def _write(path: Path, frames: _LabelsByFrame, numbers: Sequence[int]) -> None:
    rows = [
        (index, label.id, label.kind, label.truncation, label.occlusion, 0, *label.box)
        for index, number in enumerate(numbers)
        for label in frames.get(number, ())
        if label.kind.lower() in _RELEVANT_KINDS
    ]
    path.parent.mkdir(parents=True)
    path.write_text("".join(" ".join(map(str, row)) + "\n" for row in rows))
