"""KITTI's tracking benchmark. TrackEval decides which labels and tracks count."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from tempfile import TemporaryDirectory

from mlsf_core.errors import InputError
from mlsf_core.types import CAR, PEDESTRIAN
from mlsf_tools.evaluation.tracking import TrackedFrame, import_trackeval
from mlsf_tools.recordings.kitti_labels import KittiLabel, read_tracking_labels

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
