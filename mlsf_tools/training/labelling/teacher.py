"""The teacher: an object detector of the transformers library, loaded by name or from a folder."""

import hashlib
import json
from functools import cached_property
from pathlib import Path
from typing import Any

from mlsf_core.errors import InputError, require_extra
from mlsf_core.files import write_atomically
from mlsf_core.geometry import size_of_image
from mlsf_core.types import Array, Detection

_MIN_SCORE = 0.1
# DETR was trained on images with a shorter side of 800 pixels and a longer one of at most 1333.
_MAX_ASPECT = 1333 / 800


class Teacher:
    """Detects the objects in an image, under the model's own class names.

    Each image is scaled so that its shorter side has `size` pixels. The detections are stored in
    the folder `cache`, so that an interrupted run can resume.
    """

    def __init__(self, name: str, size: int, cache: Path, bfloat16: bool) -> None:
        self._name, self._size, self._cache, self._bfloat16 = name, size, cache, bfloat16

    def __call__(self, image: Array) -> list[Detection]:
        key = f"{self._name} {self._size} {image.shape}".encode() + image.tobytes()
        file = self._cache / f"{hashlib.sha256(key).hexdigest()[:32]}.json"
        if not file.exists():
            content = json.dumps(self._detect(image))
            self._cache.mkdir(parents=True, exist_ok=True)
            write_atomically(file, content)
        return [Detection(tuple(box), *rest) for box, *rest in json.loads(file.read_text())]

    def _detect(self, image: Array) -> list[tuple[list[float], str, float]]:
        processor, model = self._processor_and_model
        import torch

        size = {"shortest_edge": self._size, "longest_edge": round(self._size * _MAX_ASPECT)}
        inputs = processor(image, size=size, input_data_format="channels_last", return_tensors="pt")
        with torch.inference_mode(), torch.autocast("cpu", enabled=self._bfloat16):
            outputs = model(**inputs)
        outputs.logits = outputs.logits.float()
        (found,) = processor.post_process_object_detection(outputs, _MIN_SCORE, [image.shape[:2]])
        boxes = found["boxes"].numpy().clip(0, 2 * size_of_image(image)).tolist()
        names = [model.config.id2label[index] for index in found["labels"].tolist()]
        return list(zip(boxes, names, found["scores"].tolist(), strict=True))

    @cached_property
    def _processor_and_model(self) -> tuple[Any, Any]:
        require_extra("transformers", "label")
        import torch
        from transformers import AutoImageProcessor, AutoModelForObjectDetection

        try:
            processor = AutoImageProcessor.from_pretrained(self._name)
            model = AutoModelForObjectDetection.from_pretrained(self._name)
        except (OSError, ValueError) as error:
            cause = str(error).strip().partition("\n")[0]
            raise InputError(f"{self._name}: cannot load this teacher ({cause})") from error
        if self._bfloat16:
            if model.config.model_type != "detr":
                raise InputError(f"{self._name}: only DETR runs in bfloat16")
            model.base_model.backbone.to(torch.bfloat16)
            # The box head stays in float32, since bfloat16 would round edges by several pixels.
            head = model.bbox_predictor
            head.register_forward_pre_hook(lambda _, features: features[0].float())
            head.forward = torch.autocast("cpu", enabled=False)(head.forward)
        return processor, model.to(memory_format=torch.channels_last)
