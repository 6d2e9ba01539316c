"""What must travel with a network for its tensors to mean anything."""

import io
import json
import zipfile
from pathlib import Path
from typing import Literal

from pydantic import Field, PositiveInt

from mlsf_core.errors import InputError
from mlsf_core.files import read_bytes
from mlsf_core.settings import Settings, parse
from mlsf_core.types import Vector2

# TFLite ignores a zip archive after the flatbuffer; its own metadata tools use that too.
_MEMBER = "mlsf.json"


class ModelSpec(Settings):
    format: Literal[1] = 1
    head: Literal[
        "dense", "yolo", "ssd", "zoo_ssd", "ultralytics", "yolov5", "yolox", "end_to_end"
    ] = "dense"
    """How to read the outputs: the first three are `mlsf train`'s, the others foreign."""
    classes: tuple[str, ...] = Field(min_length=1)
    """By the model's index. Boxes of a class without a name are dropped."""
    anchors: dict[int, tuple[Vector2, ...]] = Field(default_factory=dict)
    """By stride, widths and heights in input pixels."""
    image_size: tuple[PositiveInt, PositiveInt]
    """Width and height of the image input."""
    stretch: bool = False
    """Whether the image is squeezed to fill the input; otherwise it keeps its shape."""
    framing: Literal["whole", "horizon"] = "whole"
    """With `horizon`, an image that leaves much of the input empty is also shown enlarged."""
    input_range: Vector2 = (-1.0, 1.0)
    """What the pixel values 0 and 255 stand for."""
    bgr: bool = False
    """Whether the image input's first channel is blue."""
    depth_map: Literal["aligned", "angular"] = "aligned"
    """The projection that the network was trained on."""
    depth_size: tuple[PositiveInt, PositiveInt] = (480, 144)
    """Width and height of the depth map. Without a depth input, it only ranges the boxes."""


def attach_spec(flatbuffer: bytes, spec: ModelSpec) -> bytes:
    content = io.BytesIO(flatbuffer)
    with zipfile.ZipFile(content, "a") as archive:
        archive.writestr(zipfile.ZipInfo(_MEMBER), spec.model_dump_json())
    return content.getvalue()


def embedded_spec(model: Path) -> ModelSpec | None:
    """None for a model that `mlsf export` did not write."""
    content = read_bytes(model)
    if content[4:8] != b"TFL3":
        raise InputError(f"{model}: not a TFLite model")
    try:
        with zipfile.ZipFile(io.BytesIO(content)) as archive:
            return parse(ModelSpec, json.loads(archive.read(_MEMBER)), model)
    except (zipfile.BadZipFile, KeyError):
        return None
    except ValueError as error:
        raise InputError(f"{model}: its {_MEMBER} is damaged") from error
