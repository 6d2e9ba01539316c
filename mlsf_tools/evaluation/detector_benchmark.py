"""Runs a model over KITTI's object frames or plain images, and scores the results."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from calibration.kitti import read_kitti_rig
from mlsf_core.errors import InputError
from mlsf_core.files import write_whole
from mlsf_core.types import CAR, CYCLIST, PEDESTRIAN, Array, Detection, Scan
from mlsf_perception.detection.depth_map import DepthMapper
from mlsf_perception.detection.model import Model
from mlsf_pipeline.recordings.kitti.drive import read_image, read_scan
from mlsf_pipeline.recordings.kitti.labels import KittiLabel, read_labels
from mlsf_pipeline.recordings.kitti.objects import ObjectFrame
from mlsf_tools.console import progress
from mlsf_tools.evaluation.average_precision import PrecisionCurve, precision_curve
from mlsf_tools.training.labelling.classes import TRUCK, UNSURE, our_name
from mlsf_tools.training.labelling.image_sets import ImageSet, result_names

_BEAMS = 64


@dataclass(frozen=True)
class Conditions:
    lidar: bool = True
    camera: bool = True
    night: bool = False
    beams: int = _BEAMS

    def applied(self, image: Array, rng: np.random.Generator) -> Array:
        if not self.camera:
            return np.zeros_like(image)
        return synthetic_night(image, rng) if self.night else image


def synthetic_night(image: Array, rng: np.random.Generator) -> Array:
    """A pixel p, from 0 to 1, becomes 40 p^1.5 of 255, plus noise of 2."""
    dark = 40 * (image / 255) ** 1.5 + rng.normal(0, 2, image.shape)
    return np.rint(dark).clip(0, 255).astype(np.uint8)


def fewer_beams(scan: Scan, beams: int) -> Scan:
    """KITTI's files list one beam after another, each from straight ahead round to the left."""
    azimuths = np.arctan2(scan[:, 1], scan[:, 0])
    rings = np.cumsum((np.roll(azimuths, 1) < 0) & (azimuths >= 0))
    return scan[rings * beams % _BEAMS < beams]


def detect_frames(
    frames: list[ObjectFrame], model: Model, conditions: Conditions, out: Path
) -> list[str]:
    """Returns why any frame was skipped."""
    out.mkdir(parents=True, exist_ok=True)
    problems = []
    for frame in progress(frames, "Detecting"):
        try:
            found = _detect(frame, model, conditions)
        except InputError as error:
            problems.append(str(error))
        else:
            write_results(out / f"{frame.name}.txt", found)
    return problems


def _detect(frame: ObjectFrame, model: Model, conditions: Conditions) -> list[Detection]:
    image = conditions.applied(read_image(frame.image), np.random.default_rng(int(frame.name)))
    if frame.scan is None or not conditions.lidar:
        return model(image)
    rig = read_kitti_rig(frame.calibration)
    camera = replace(rig.main_camera, width=image.shape[1], height=image.shape[0])
    mapper = DepthMapper(replace(rig, cameras=(camera,)), model.spec)
    return model(image, mapper(fewer_beams(read_scan(frame.scan), conditions.beams)), camera)


def write_results(file: Path, found: list[Detection]) -> None:
    write_whole(file, "".join(map(_result_line, found)))


def _result_line(detection: Detection) -> str:
    """The 3D fields carry KITTI's marks for "not given"."""
    kind = "_".join(detection.label.split()).capitalize()
    box = " ".join(f"{edge:.2f}" for edge in detection.box)
    return f"{kind} -1 -1 -10 {box} -1 -1 -1 -1000 -1000 -1000 -10 {detection.score:.4f}\n"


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
