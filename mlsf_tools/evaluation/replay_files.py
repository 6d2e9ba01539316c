"""Reads back the folder that `mlsf replay` wrote."""

from dataclasses import dataclass
from pathlib import Path
from typing import TypeVar

from pydantic import BaseModel, ConfigDict, ValidationError

from mlsf_core.errors import InputError
from mlsf_core.files import read_text, require_folder
from mlsf_core.types import Box, Object3D, Vector2, Vector3
from mlsf_pipeline.results import FRAMES_FILE, SUMMARY_FILE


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
