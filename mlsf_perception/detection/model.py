"""One loaded detection model: an image and perhaps a depth map in, labelled boxes out."""

from contextlib import nullcontext
from pathlib import Path

import numpy as np

from mlsf_core.tables import as_tuples
from mlsf_core.types import Array, Detection
from mlsf_perception.detection.decoding import decode
from mlsf_perception.detection.foreign import infer_spec
from mlsf_perception.detection.image_input import prepare
from mlsf_perception.detection.model_spec import ModelSpec, embedded_spec
from mlsf_perception.detection.network import Network, Timer
from mlsf_perception.detection.runtime import open_model, tensor_details
from mlsf_perception.detection.settings import DetectorSettings
from mlsf_perception.detection.suppression import suppress


def read_spec(model: Path, labels: str = "") -> ModelSpec:
    return embedded_spec(model) or infer_spec(model, *tensor_details(model), labels)


class Model:
    def __init__(
        self, path: Path, settings: DetectorSettings, timer: Timer = nullcontext, threads: int = 1
    ) -> None:
        embedded = embedded_spec(path)
        # Before its kind is judged, so that a missing Edge TPU is the first thing to be named.
        interpreter = open_model(path, settings.device, settings.threads or threads)
        self.spec = embedded or read_spec(path, settings.labels)
        self._settings = settings
        self._network = Network(interpreter, self.spec.input_range)
        self._no_depth = np.zeros((*self.spec.depth_size[::-1], 3), dtype=np.uint8)
        self(np.zeros((*self.spec.image_size[::-1], 3), dtype=np.uint8))  # the first call is slow
        self._network.timer = timer

    def __call__(self, image: Array, depth_map: Array | None = None) -> list[Detection]:
        spec, settings = self.spec, self._settings
        canvas, zoom = prepare(image, spec.image_size, spec.stretch)
        outputs = self._network(canvas, self._no_depth if depth_map is None else depth_map)
        found = suppress(decode(outputs, spec, settings.min_score), settings.max_overlap)
        boxes = np.minimum(np.maximum(found.boxes / (2 * zoom.tolist()), 0), 2 * image.shape[1::-1])
        proposed = zip(as_tuples(boxes), found.classes.tolist(), found.scores.tolist(), strict=True)
        return [
            Detection(box, spec.classes[kind], score)
            for box, kind, score in proposed
            if box[2] > box[0] and box[3] > box[1]
        ]
