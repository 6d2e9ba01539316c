"""The fault diagnosis paper's measure: the boxes' mean IoU, with zero for a missed object."""

from collections.abc import Iterable, Sequence
from math import nan
from pathlib import Path
from typing import NamedTuple

from scipy.optimize import linear_sum_assignment

from calibration.camera import Camera
from mlsf_core.errors import InputError
from mlsf_core.geometry import box_area, box_intersection, box_iou
from mlsf_core.types import Box, Detection
from mlsf_pipeline.recordings.kitti.drive import KittiDrive
from mlsf_pipeline.recordings.kitti.labels import KittiLabel
from mlsf_pipeline.recordings.recording import Recording
from mlsf_pipeline.scoring.ground_truth import LABEL_OF_KIND, read_ground_truth
from mlsf_tools.evaluation.average_precision import DIFFICULTIES

_MODERATE = DIFFICULTIES["moderate"]
# The paper's threshold for two boxes to show the same object.
_MIN_IOU = 0.2
# A box is not a false positive if more than this share of it lies in an ignored label.
_IGNORED_SHARE = 0.5


class Labels(NamedTuple):
    """The labelled boxes of one frame."""

    required: Sequence[Box]
    ignored: Sequence[Box]
    """Objects that need not be found, and regions that nobody labelled."""

    @classmethod
    def of(cls, labels: Sequence[KittiLabel]) -> "Labels":
        return cls(
            [label.box for label in labels if _is_required(label)],
            [label.box for label in labels if not _is_required(label)],
        )


class Score(NamedTuple):
    """Sums over one or more frames."""

    iou_sum: float = 0.0
    objects: int = 0
    false_positives: int = 0
    """The number of boxes that show no object. The mean IoU alone would not penalise them."""
    frames: int = 1

    @property
    def mean_iou(self) -> float:
        return self.iou_sum / self.objects if self.objects else nan


def read_labels(recording: Recording, path: Path | None, main: Camera) -> dict[int, Labels]:
    """Each frame's labels, from `path` or the drive's tracklets. Empty if there are neither."""
    if not isinstance(recording, KittiDrive) or recording.rig().main_camera.name != main.name:
        if path:
            raise InputError(f"{path}: labels need a KITTI drive, with its own main camera first")
        return {}
    if not path and not (recording.folder / "tracklet_labels.xml").exists():
        return {}
    # The drive is opened again, or each of its bad files would be reported twice.
    truth = read_ground_truth(KittiDrive(recording.folder), path)
    return {number: Labels.of(frame.image_labels) for number, frame in truth.items()}


def score(found: Sequence[Detection], labels: Labels) -> Score:
    boxes = [item.box for item in found]
    iou = box_iou(boxes, labels.required)
    iou[iou < _MIN_IOU] = 0
    rows, columns = linear_sum_assignment(iou, maximize=True)
    inside = box_intersection(boxes, labels.ignored).max(axis=1, initial=0)
    explained = inside > _IGNORED_SHARE * box_area(boxes)
    explained[rows[iou[rows, columns] > 0]] = True
    return Score(float(iou[rows, columns].sum()), len(labels.required), int((~explained).sum()))


def total(scores: Iterable[Score]) -> Score:
    return Score(*map(sum, zip(Score(frames=0), *scores, strict=True)))


def _is_required(label: KittiLabel) -> bool:
    return (
        label.kind in LABEL_OF_KIND
        and label.box[3] - label.box[1] >= _MODERATE.min_height
        and label.occlusion <= _MODERATE.max_occlusion
        and label.truncation <= _MODERATE.max_truncation
    )
