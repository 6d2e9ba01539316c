"""Training examples from KITTI's object folders, raw drives and tracking sequences."""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import NamedTuple

import cv2
import numpy as np

from calibration.camera import Camera
from calibration.kitti import KITTI_LIDAR, read_kitti_rig
from mlsf_core.errors import InputError
from mlsf_core.files import require_folder
from mlsf_core.geometry import as_boxes, corners
from mlsf_core.types import CAR, Array, Box
from mlsf_perception.detection.depth_map import ImagePoints
from mlsf_pipeline.recordings.files.sensor_files import IMAGE_SUFFIXES, read_image, read_scan
from mlsf_pipeline.recordings.kitti.drive import KittiDrive, numbered_files
from mlsf_pipeline.recordings.kitti.labels import (
    Tracklet,
    read_labels,
    read_tracking_labels,
    read_tracklets,
)
from mlsf_pipeline.recordings.kitti.objects import object_frames
from mlsf_tools import console
from mlsf_tools.training.examples.sample import BACKGROUND, IGNORED, Example, Sample

# Frames with a scan are drawn this much more often. They may be few, and only they train the
# LiDAR tower.
_SCAN_WEIGHT = 3.0
# A pedestrian's 3D box encloses the whole stride, so its length and width are scaled by this
# before it is projected.
_PEDESTRIAN_FOOTPRINT = 0.75
# The rows, counted from the horizon, that are ignored in a raw drive. They hold the distant cars,
# which tracklets leave unlabelled.
_HORIZON_BAND = (-12.0, 28.0)
# KITTI's other classes. A model may lack them on purpose, so they are not reported as unknown.
_KITTI_OTHERS = ("van", "truck", "tram", "misc", "dontcare", "person_sitting", "person (sitting)")

_Labels = list[tuple[Box, str]]


class _View(NamedTuple):
    """One camera's view of one frame, with its labels under KITTI's class names."""

    image: Path | None
    scan: Path | None
    camera: Camera
    labels: _Labels
    weight: float


def kitti_examples(
    folder: Path, ids: Path | None, tracking: Path | None, classes: tuple[str, ...]
) -> list[Example]:
    """Reads an object folder, a raw drive or a tracking sequence, whichever `folder` is."""
    views = list(_views(folder, ids, tracking))
    kinds = {kind.lower() for view in views for _, kind in view.labels}
    if unknown := sorted(kinds.difference(classes, _KITTI_OTHERS)):
        learnt = ", ".join(classes)
        console.note(f"{folder}: {', '.join(unknown)}: not learnt; the classes are {learnt}")
    return [_example(view, classes) for view in views]


def _views(folder: Path, ids: Path | None, tracking: Path | None) -> Iterator[_View]:
    if (require_folder(folder) / "label_2").is_dir():
        return _object_views(folder, ids)
    if (folder / "tracklet_labels.xml").exists():
        return _drive_views(folder)
    if not numbered_files(folder, IMAGE_SUFFIXES):
        raise InputError(f"{folder}: holds no label_2, tracklet_labels.xml or numbered images")
    if tracking is None:
        raise InputError(f"{folder}: a tracking sequence's images need --tracking-labels")
    return _sequence_views(folder, tracking)


def _object_views(folder: Path, ids: Path | None) -> Iterator[_View]:
    for frame in object_frames(folder, ids, console.note):
        file = folder / "label_2" / f"{frame.name}.txt"
        labels = [(label.box, label.kind) for label in read_labels(file)]
        camera = read_kitti_rig(frame.calibration).main_camera
        yield _View(frame.image, frame.scan, camera, labels, _SCAN_WEIGHT if frame.scan else 1.0)


def _sequence_views(folder: Path, tracking: Path) -> Iterator[_View]:
    by_frame = read_tracking_labels(tracking / "label_02" / f"{folder.name}.txt")
    camera = read_kitti_rig(tracking / "calib" / f"{folder.name}.txt").main_camera
    images = numbered_files(folder, IMAGE_SUFFIXES)
    for number, image in images.items():
        labels = [(label.box, label.kind) for label in by_frame.get(number, [])]
        yield _View(image, None, camera, labels, _frame_weight(len(images)))


def _drive_views(folder: Path) -> Iterator[_View]:
    """Every camera of a drive, labelled by projecting its tracklets."""
    drive = KittiDrive(folder)
    tracklets = read_tracklets(folder / "tracklet_labels.xml")
    cameras = drive.rig().cameras
    for camera in cameras:
        images = drive.images.get(camera.name, {})
        horizon = camera.intrinsics[1, 2]
        band = (0.0, horizon + _HORIZON_BAND[0], float(camera.width), horizon + _HORIZON_BAND[1])
        for number in images or drive.scans:
            labels = [*_project_tracklets(tracklets.get(number, []), camera), (band, "DontCare")]
            weight = _frame_weight(len(drive)) * (_SCAN_WEIGHT if images else 0.5) / len(cameras)
            yield _View(images.get(number), drive.scans.get(number), camera, labels, weight)


def _frame_weight(frames: int) -> float:
    """Consecutive frames look alike, so a sequence of 100 weighs as much as 15 unrelated frames."""
    return min(1.5 / frames**0.5, 1.0)


def _project_tracklets(tracklets: list[Tracklet], camera: Camera) -> _Labels:
    boxes = []
    for tracklet in tracklets:
        share = _PEDESTRIAN_FOOTPRINT if tracklet.kind == "Pedestrian" else 1.0
        length, width, height = tracklet.object.size
        body = replace(tracklet.object, size=(length * share, width * share, height))
        if box := camera.project_box(corners(body)):
            boxes.append((box, tracklet.kind if tracklet.occlusion < 2 else "DontCare"))
    return boxes


def _example(view: _View, classes: tuple[str, ...]) -> Example:
    # Unless the model has classes for them, a van is a car and a tram is background.
    known = {"van": classes.index(CAR), "tram": BACKGROUND} | {c: i for i, c in enumerate(classes)}
    indices = np.array([known.get(kind.lower(), IGNORED) for _, kind in view.labels], dtype=int)
    boxes = as_boxes([box for box, _ in view.labels])
    load = partial(_load, view, boxes[indices != BACKGROUND], indices[indices != BACKGROUND])
    return Example(load, tuple(indices[indices >= 0].tolist()), view.weight)


def _load(view: _View, boxes: Array, classes: Array) -> Sample:
    image, scan, camera = view[:3]
    pixels = read_image(image) if image else np.zeros((camera.height, camera.width, 3), np.uint8)
    # The image may be a scaled copy, while the labels and calibration are for the original size.
    if abs(pixels.shape[1] / camera.width - 1) > 0.05:
        pixels = cv2.resize(pixels, (camera.width, camera.height), interpolation=cv2.INTER_CUBIC)
    points = ImagePoints.of(read_scan(scan), camera, KITTI_LIDAR.height) if scan else None
    return Sample(pixels, points, boxes, classes, camera)
