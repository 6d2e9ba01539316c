"""Every score of one replay against its drive's labels."""

from collections.abc import Mapping, Sequence
from dataclasses import asdict, replace
from importlib.util import find_spec
from statistics import mean
from typing import Any

from calibration.camera import Camera
from mlsf_core.errors import InputError
from mlsf_core.geometry import corners
from mlsf_core.types import CAR, CYCLIST, PEDESTRIAN, SECOND, UNKNOWN, Object3D
from mlsf_tools.evaluation.average_precision import Frames, PrecisionCurve, precision_curve
from mlsf_tools.evaluation.ground_truth import LABEL_OF_KIND, LabelledFrame
from mlsf_tools.evaluation.position_score import PositionScore
from mlsf_tools.evaluation.replay_files import Replay
from mlsf_tools.evaluation.tracking import score_tracks
from mlsf_tools.recordings.kitti_labels import KittiLabel

# Paper 3 asks this overlap of every class; KITTI asks less of pedestrians and cyclists.
PAPER_IOU = 0.7
_KIND_OF_LABEL = {CAR: "Car", PEDESTRIAN: "Pedestrian", CYCLIST: "Cyclist"}
# With fewer labels than recall points, even a perfect result scores under 100.
_FEWEST_LABELS = 41
# A replay may be stamped by another sensor than the labels, but not by another frame's, s.
_STAMP_TOLERANCE = 0.08


def score_replay(
    replay: Replay, truth: Mapping[int, LabelledFrame], camera: Camera, max_range: float
) -> dict[str, Any]:
    """Plain values, ready for JSON. `tracking` is None where TrackEval is not installed."""
    _check_same_drive(replay, truth)
    positions = PositionScore(camera, max_range)
    for frame in replay.frames:
        positions.add(truth[frame.number].truths, frame.objects)
    labels = [truth[frame.number].image_labels for frame in replay.frames]
    found = [_in_image(frame.objects, camera) for frame in replay.frames]
    tracking = asdict(score_tracks([positions.tracked])) if find_spec("trackeval") else None
    return {
        "ap": _average_precisions(labels, found),
        "position": positions.summary(),
        "tracking": tracking,
        "ms": replay.milliseconds,
    }


def _check_same_drive(replay: Replay, truth: Mapping[int, LabelledFrame]) -> None:
    for frame in replay.frames:
        if frame.number not in truth:
            raise InputError(f"{replay.path}: frame {frame.number} is not in the drive")
        offset = abs(frame.seconds - truth[frame.number].stamp / SECOND)
        if offset > _STAMP_TOLERANCE:
            raise InputError(
                f"{replay.path}: frame {frame.number} is {offset:.1f} s from the drive's; "
                "is it a replay of that drive?"
            )


def _in_image(items: Sequence[Object3D], camera: Camera) -> list[KittiLabel]:
    """An object without a class ranks below all that have one."""
    return [
        KittiLabel(
            _KIND_OF_LABEL.get(item.label, item.label),
            box,
            score=item.score - (item.label == UNKNOWN),
        )
        for item in items
        if (box := item.box or camera.project_box(corners(item)))
    ]


def _average_precisions(labels: Frames, found: Frames) -> dict[str, Any]:
    """At KITTI's moderate difficulty. A van is a car here, as it is to the detector."""
    labels = _renamed(labels, {"Van": "Car"})
    curves = {label: _curve(labels, found, kind) for label, kind in _KIND_OF_LABEL.items()}
    counted = [curve.average for curve in curves.values() if curve.labels >= _FEWEST_LABELS]
    any_class = _curve(
        _renamed(labels, dict.fromkeys(LABEL_OF_KIND, "Car")),
        [[replace(result, kind="Car") for result in frame] for frame in found],
        "Car",
    )
    return {
        "iou": PAPER_IOU,
        "mean": mean(counted) if counted else None,
        "without_class": _figures(any_class),
        "by_class": {label: _figures(curve) for label, curve in curves.items() if curve.labels},
    }


def _renamed(frames: Frames, kinds: Mapping[str, str]) -> Frames:
    return [[replace(box, kind=kinds.get(box.kind, box.kind)) for box in boxes] for boxes in frames]


def _curve(labels: Frames, found: Frames, kind: str) -> PrecisionCurve:
    return precision_curve(labels, found, kind, "moderate", PAPER_IOU)


def _figures(curve: PrecisionCurve) -> dict[str, Any]:
    return {"ap": curve.average, "labels": curve.labels, "precisions": curve.precisions.tolist()}
