"""The FDA paper's mean IoU, with a missed object counted as zero."""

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

# KITTI's moderate level.
_LEAST_HEIGHT, _MOST_OCCLUSION, _MOST_TRUNCATION = 25.0, 1, 0.3
# The paper's limit for two boxes of one object.
_SAME_OBJECT = 0.2
_INSIDE = 0.5


class Labels(NamedTuple):
    wanted: Sequence[Box]
    others: Sequence[Box] = ()
    """Objects that need not be found, and regions that nobody labelled."""

    @classmethod
    def of(cls, labels: Sequence[KittiLabel]) -> "Labels":
        return cls(
            [label.box for label in labels if _is_wanted(label)],
            [label.box for label in labels if not _is_wanted(label)],
        )


class Score(NamedTuple):
    overlap: float = 0.0
    """The sum of the objects' IoU."""
    objects: int = 0
    invented: int = 0
    """Boxes on nothing. The mean IoU alone would reward them."""
    frames: int = 1

    @property
    def mean_iou(self) -> float:
        return self.overlap / self.objects if self.objects else nan


def read_labels(recording: Recording, path: Path | None, main: Camera) -> dict[int, Labels]:
    """By frame number, from `path` or the drive's own tracklets. Empty if there are neither."""
    if not isinstance(recording, KittiDrive) or recording.rig().main_camera.name != main.name:
        if path:
            raise InputError(f"{path}: labels need a KITTI drive, with its own main camera first")
        return {}
    if not path and not (recording.folder / "tracklet_labels.xml").exists():
        return {}
    truth = read_ground_truth(KittiDrive(recording.folder), path)  # keeps its problems apart
    return {number: Labels.of(frame.image_labels) for number, frame in truth.items()}


def score(found: Sequence[Detection], labels: Labels) -> Score:
    boxes = [item.box for item in found]
    iou = box_iou(boxes, labels.wanted)
    iou[iou < _SAME_OBJECT] = 0
    rows, columns = linear_sum_assignment(iou, maximize=True)
    inside = box_intersection(boxes, labels.others).max(axis=1, initial=0)
    explained = inside > _INSIDE * box_area(boxes)
    explained[rows[iou[rows, columns] > 0]] = True
    return Score(float(iou[rows, columns].sum()), len(labels.wanted), int((~explained).sum()))


def total(scores: Iterable[Score]) -> Score:
    return Score(*map(sum, zip(Score(frames=0), *scores, strict=True)))


def _is_wanted(label: KittiLabel) -> bool:
    return (
        label.kind in LABEL_OF_KIND
        and label.box[3] - label.box[1] >= _LEAST_HEIGHT
        and label.occlusion <= _MOST_OCCLUSION
        and label.truncation <= _MOST_TRUNCATION
    )
