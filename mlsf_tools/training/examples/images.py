"""Training examples from labelled images of any camera."""

from functools import partial
from pathlib import Path

import cv2
import numpy as np

from mlsf_core.geometry import as_boxes
from mlsf_core.types import Array
from mlsf_pipeline.recordings.files.sensor_files import read_image
from mlsf_tools.training.examples.sample import IGNORED, Example, Sample
from mlsf_tools.training.labelling.image_sets import ImageSet

# Larger images are shrunk: no crop needs more pixels, and samples are cached in memory.
_MAX_SIDE = 1280
# An image without objects is drawn less often, since all other images show background too.
_EMPTY_WEIGHT = 0.3


def image_examples(images: ImageSet, classes: tuple[str, ...]) -> list[Example]:
    examples = []
    for file, labels in images.labels.items():
        kinds = [classes.index(each.label) if each.label in classes else IGNORED for each in labels]
        load = partial(_load, file, as_boxes([each.box for each in labels]), np.array(kinds, int))
        objects = tuple(kind for kind in kinds if kind != IGNORED)
        examples.append(Example(load, objects, 1.0 if objects else _EMPTY_WEIGHT, plain=True))
    return examples


def _load(file: Path, boxes: Array, classes: Array) -> Sample:
    image = read_image(file)
    if (zoom := min(_MAX_SIDE / max(image.shape), 1.0)) < 1:
        image = cv2.resize(image, None, fx=zoom, fy=zoom, interpolation=cv2.INTER_AREA)
    return Sample(image, None, boxes * zoom, classes)
