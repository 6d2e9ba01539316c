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


CLASSES = (CAR, PEDESTRIAN)
"""The benchmark scores no others."""
_JUDGED_KINDS = {"car", "van", "pedestrian", "person", "dontcare"}

Labels = Mapping[int, Sequence[KittiLabel]]


def judged_frames(labels: Path, results: Path) -> dict[str, list[TrackedFrame]]:
    """One sequence by class, without what KITTI ignores: vans, DontCare, cut and tiny boxes."""
    trackeval = import_trackeval()
    truths, tracks = _read(labels), _read(results)
    numbers = sorted({*truths, *tracks})
    # TrackEval reads only its own layout of folders, and only tidy text.
    with TemporaryDirectory() as folder:
        root = Path(folder)
        _write(root / "label_02/sequence.txt", truths, numbers)
        _write(root / "mlsf/data/sequence.txt", tracks, numbers)
        (root / "evaluate_tracking.seqmap.training").write_text(f"sequence,,0,{len(numbers)}\n")
        places = {"GT_FOLDER": folder, "TRACKERS_FOLDER": folder, "TRACKERS_TO_EVAL": ["mlsf"]}
        dataset = trackeval.datasets.Kitti2DBox({**places, "PRINT_CONFIG": False})
        raw = dataset.get_raw_seq_data("mlsf", "sequence")
    judged = {label: dataset.get_preprocessed_seq_data(raw, label) for label in CLASSES}
    return {
        label: list(map(TrackedFrame, d["gt_ids"], d["tracker_ids"], d["similarity_scores"]))
        for label, d in judged.items()
    }


def _read(path: Path) -> Labels:
    frames = read_tracking_labels(path)
    for number, labels in frames.items():
        keys = [(label.kind.lower(), label.id) for label in labels if label.id >= 0]
        if len(set(keys)) < len(keys):
            raise InputError(f"{path}: frame {number} has an id twice")
    return frames


def _write(path: Path, frames: Labels, numbers: Sequence[int]) -> None:
    rows = [
        (index, label.id, label.kind, label.truncation, label.occlusion, 0, *label.box)
        for index, number in enumerate(numbers)
        for label in frames.get(number, ())
        if label.kind.lower() in _JUDGED_KINDS
    ]
    path.parent.mkdir(parents=True)
    path.write_text("".join(" ".join(map(str, row)) + "\n" for row in rows))
