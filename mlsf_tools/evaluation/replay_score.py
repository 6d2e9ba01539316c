"""Every score of one replay against its drive's labels."""

from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass, replace
from importlib.util import find_spec
from pathlib import Path
from statistics import mean
from typing import Any, TypeVar

from pydantic import BaseModel, ConfigDict, ValidationError

from calibration.camera import Camera
from mlsf_core.errors import InputError
from mlsf_core.files import read_text, require_folder
from mlsf_core.geometry import corners
from mlsf_core.types import (
    CAR,
    CYCLIST,
    PEDESTRIAN,
    SECOND,
    UNKNOWN,
    Box,
    Object3D,
    Vector2,
    Vector3,
)
from mlsf_pipeline.recordings.kitti.labels import KittiLabel
from mlsf_pipeline.results import FRAMES_FILE, SUMMARY_FILE
from mlsf_pipeline.scoring.ground_truth import LABEL_OF_KIND, LabelledFrame
from mlsf_pipeline.scoring.position_score import PositionScore
from mlsf_tools.evaluation.average_precision import Frames, PrecisionCurve, precision_curve
from mlsf_tools.evaluation.tracking import score_tracks


class _Record(BaseModel):
    """Keys beyond those that are scored are left alone."""

    model_config = ConfigDict(allow_inf_nan=False)


class _Object(_Record):
    id: int
    label: str
    score: float
    position: Vector3
    size: Vector3
    yaw: float
    velocity: Vector2
    box: Box | None


class _Line(_Record):
    frame: int
    stamp: float
    objects: list[_Object]


class _Summary(_Record):
    ms: dict[str, float] = {}


_R = TypeVar("_R", bound=_Record)


@dataclass(frozen=True)
class ReplayedFrame:
    number: int
    seconds: float
    objects: tuple[Object3D, ...]


@dataclass(frozen=True)
class Replay:
    path: Path
    """Of its frames.jsonl."""
    frames: tuple[ReplayedFrame, ...]
    milliseconds: dict[str, float]
    """The median of each stage; empty without a summary."""


def read_replay(source: Path) -> Replay:
    """Takes the folder, or the frames.jsonl in it."""
    path = source if source.is_file() else require_folder(source) / FRAMES_FILE
    frames: dict[int, ReplayedFrame] = {}
    for number, text in enumerate(read_text(path).split("\n"), start=1):
        if text.strip():
            where = f"{path}: line {number}"
            line = _parse(_Line, text, where)
            if line.frame in frames:
                raise InputError(f"{where}: frame {line.frame} is given twice")
            objects = tuple(Object3D(**dict(item)) for item in line.objects)
            frames[line.frame] = ReplayedFrame(line.frame, line.stamp, objects)
    if not frames:
        raise InputError(f"{path}: holds no frames")
    summary = path.with_name(SUMMARY_FILE)
    times = _parse(_Summary, read_text(summary), summary).ms if summary.exists() else {}
    return Replay(path, tuple(frames[number] for number in sorted(frames)), times)


def _parse(kind: type[_R], text: str, where: object) -> _R:
    try:
        return kind.model_validate_json(text)
    except ValidationError as error:
        problem = error.errors()[0]
        key = ".".join(str(part) for part in problem["loc"])
        cause = problem["msg"][0].lower() + problem["msg"][1:]
        raise InputError(f"{where}: {key}: {cause}" if key else f"{where}: {cause}") from error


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
