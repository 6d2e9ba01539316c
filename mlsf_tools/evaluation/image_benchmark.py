"""Runs a model over plain images, and scores results against an image set's labels."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from mlsf_core.errors import InputError
from mlsf_core.types import CAR, CYCLIST, PEDESTRIAN
from mlsf_perception.detection.model import Model
from mlsf_pipeline.recordings.kitti_files import read_image
from mlsf_tools.console import progress
from mlsf_tools.evaluation.average_precision import PrecisionCurve, precision_curve
from mlsf_tools.evaluation.object_benchmark import Conditions, write_results
from mlsf_tools.labelling.classes import TRUCK, UNSURE, our_name
from mlsf_tools.labelling.image_sets import ImageSet, result_names
from mlsf_tools.recordings.kitti_labels import KittiLabel, read_labels

MIN_IOU = 0.5
LEVELS = {"over 40 px": "easy", "over 25 px": "moderate"}
"""Without occlusion and truncation, KITTI's difficulties are only heights."""
# Data sets draw the line between these differently, so taking one for the other is no error.
_LOOK_ALIKES = {CAR: TRUCK, PEDESTRIAN: CYCLIST, CYCLIST: PEDESTRIAN, TRUCK: CAR}


def detect_images(
    images: Sequence[Path], model: Model, conditions: Conditions, out: Path
) -> list[str]:
    """Returns why any image was skipped."""
    out.mkdir(parents=True, exist_ok=True)
    problems = []
    for number, (image, name) in enumerate(progress(result_names(images).items(), "Detecting")):
        try:
            pixels = conditions.applied(read_image(image), np.random.default_rng(number))
        except InputError as error:
            problems.append(str(error))
        else:
            write_results(out / name, model(pixels))
    return problems


def score_images(results: Path, images: ImageSet) -> dict[str, dict[str, PrecisionCurve]]:
    """By class and by `LEVELS`."""
    found = [
        [replace(box, kind=our_name(box.kind) or box.kind) for box in read_labels(results / name)]
        for name in result_names(images.labels).values()
    ]
    curves = {}
    for kind, alike in _LOOK_ALIKES.items():
        # A look-alike excuses only a box that matches it, as a van does for KITTI's cars.
        kinds = {UNSURE: "DontCare", alike: kind}
        truth = [
            [
                KittiLabel(kinds.get(each.label, each.label), each.box, float(each.label == alike))
                for each in labels
            ]
            for labels in images.labels.values()
        ]
        curves[kind.capitalize()] = {
            level: precision_curve(truth, found, kind.capitalize(), difficulty, MIN_IOU)
            for level, difficulty in LEVELS.items()
        }
    return curves
