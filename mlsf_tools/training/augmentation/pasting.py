"""Augmentation that copies from another frame: an object with its points, or a whole scan.

Few people are in the frames that have a scan. From those alone, the network would learn that
with a scan there are no people.
"""

from dataclasses import replace

import cv2
import numpy as np

from mlsf_core.geometry import box_area, box_intersection, extent_of
from mlsf_core.types import Array
from mlsf_perception.detection.depth_map import ImagePoints
from mlsf_tools.training.augmentation.degrading import roughen
from mlsf_tools.training.augmentation.warping import random_zoom, warp
from mlsf_tools.training.examples.sample import (
    IGNORED,
    Sample,
    join_points,
    points_inside,
    select_points,
)

_MAX_COVERED = 0.25
_CUT_OUT_HEIGHT = 96
_MIN_HEIGHT = 22.0
_PERSON_HEIGHT = 1.7


def cut_out(donor: Sample, box: Array) -> Array:
    """The opacity of the figure in a box, by GrabCut, to be stretched over that box."""
    zoom = np.full(2, _CUT_OUT_HEIGHT / (box[3] - box[1]))
    margin, (width, height) = 12, np.ceil((box[2:] - box[:2]) * zoom).astype(int).tolist()
    patch = warp(donor, zoom, margin - box[:2] * zoom, (width + 2 * margin, height + 2 * margin))
    labels = np.full(patch.image.shape[:2], cv2.GC_BGD, dtype=np.uint8)
    inside = labels[margin:-margin, margin:-margin]
    inside[:] = cv2.GC_PR_BGD
    inside[:, width // 5 : width - width // 5] = cv2.GC_PR_FGD
    inside[height // 12 : height * 2 // 3, width * 2 // 5 : width * 3 // 5] = cv2.GC_FGD
    cv2.setRNGSeed(0)
    cv2.grabCut(patch.image, labels, None, None, None, 2, cv2.GC_INIT_WITH_MASK)
    figure = np.isin(inside, (cv2.GC_FGD, cv2.GC_PR_FGD)).astype(np.float32)
    return cv2.blur(cv2.dilate(figure, np.ones((5, 5))), (3, 3))


def paste(
    sample: Sample, donor: Sample, box: Array, figure: Array | None, rng: np.random.Generator
) -> Sample:
    """Copies the `figure` in the donor's box, or without one the box and some surroundings.

    Their margin is random and fades out, so that the seam tells nothing of where the box is.
    Nothing is pasted where it would hide another object.
    """
    height, width = sample.image.shape[:2]
    tall = np.exp(rng.uniform(np.log(_MIN_HEIGHT), np.log(max(0.7 * height, _MIN_HEIGHT))))
    zoom = random_zoom(rng, min(tall / (box[3] - box[1]), 1.6))
    extent = np.abs(zoom) * (box[2:] - box[:2])
    margins = (rng.uniform(0.1, 0.6, (2, 2)) * extent.mean() + 3) * (figure is None)
    size = np.ceil(extent + margins.sum(axis=0)).astype(int)
    if (size >= (width, height)).any():
        return sample
    row = int(np.clip(rng.normal(0.5, 0.12) * height - size[1] / 2, 0, height - size[1]))
    corner = np.array([rng.integers(width - size[0]), row])
    region = np.concatenate([corner, corner + size])
    objects = sample.boxes[sample.classes != IGNORED]
    if (box_intersection(objects, region)[:, 0] > _MAX_COVERED * box_area(objects)).any():
        return sample

    shift = margins[0] + extent / 2 - (box[:2] + box[2:]) / 2 * zoom
    if figure is None:
        opacity = _fading(size, margins)
    else:
        opacity = cv2.resize(figure[:, :: int(np.sign(zoom[0]))], size.tolist())
        own = (donor.boxes == box).all(axis=1)
        donor = replace(donor, boxes=donor.boxes[own], classes=donor.classes[own])
    patch = warp(donor, zoom, shift, tuple(size.tolist()))
    if sample.points and not patch.points and figure is not None:
        patch = replace(patch, points=_returns(sample.points, region, rng))
    return _overlay(sample, patch, opacity, region)


def _returns(points: ImagePoints, region: Array, rng: np.random.Generator) -> ImagePoints:
    """What the beams that cross `region` would return from a person who fills it."""
    beams = select_points(points, points_inside(points, region))
    pixels, scale = beams.pixels - region[:2], (region[3] - region[1]) / _PERSON_HEIGHT
    return ImagePoints(
        pixels,
        np.full(len(pixels), scale),
        _PERSON_HEIGHT - pixels[:, 1] / scale,
        rng.uniform(0, 0.4) + rng.uniform(0, 0.15, len(pixels)),
    )


def inset(sample: Sample, piece: Sample, corner: Array) -> Sample:
    """Puts `piece` into an empty part of the sample."""
    size = extent_of(piece.image)
    region = np.concatenate([corner, corner + size])
    return _overlay(sample, piece, np.ones(size[::-1], np.float32), region)


def _fading(size: Array, margins: Array) -> Array:
    across, down = (
        np.interp(np.arange(n), (0, margins[0, i], n - margins[1, i], n), (0, 1.5, 1.5, 0))
        for i, n in enumerate(size)
    )
    return np.outer(down.clip(0, 1), across.clip(0, 1)).astype(np.float32)


def _overlay(sample: Sample, patch: Sample, opacity: Array, region: Array) -> Sample:
    image, corner = sample.image.copy(), region[:2]
    window = image[region[1] : region[3], region[0] : region[2]]
    window[:] = cv2.blendLinear(patch.image, window.copy(), opacity, 1 - opacity)
    points = sample.points
    if points and patch.points:
        solid = opacity > 0.5
        hidden = points_inside(points, region)
        hidden[hidden] = _at(solid, points.pixels[hidden] - corner)
        added = select_points(patch.points, _at(solid, patch.points.pixels))
        points = join_points(select_points(points, ~hidden), added.moved(np.ones(2), corner))
    boxes = np.vstack([sample.boxes, patch.boxes + np.tile(corner, 2)])
    return Sample(image, points, boxes, np.concatenate([sample.classes, patch.classes]))


def _at(mask: Array, pixels: Array) -> Array:
    columns, rows = pixels.astype(int).T
    return mask[rows, columns]


# By class: its height in metres, and the share of its box's width that returns beams.
_FORMS = ((1.5, 0.95), (1.7, 0.6), (1.75, 0.55), (3.0, 0.95))
# The others stay as if the LiDAR had missed them.
_SEEN_SHARE = 0.5


def with_stray_scan(sample: Sample, scan: ImagePoints | None, rng: np.random.Generator) -> Sample:
    """Some of the sample's objects stop the beams that cross them."""
    if scan is None:
        return sample
    for index in np.argsort(sample.boxes[:, 3]):  # the farthest first
        if (kind := sample.classes[index]) >= 0 and rng.random() < _SEEN_SHARE:
            scan = _stopped(scan, sample.boxes[index], *_FORMS[kind], rng)
    return replace(sample, points=roughen(scan, rng))


def _stopped(
    scan: ImagePoints, box: Array, height: float, fill: float, rng: np.random.Generator
) -> ImagePoints:
    sides = box[2:] - box[:2]
    scale = sides[1] / (height * np.exp(rng.normal(0, 0.1)))
    # A ragged outline, so that the points do not give the box away.
    middle = (box[:2] + box[2:]) / 2 + rng.normal(0, 0.06, 2) * sides
    off_centre = np.abs((scan.pixels - middle) / (sides * (fill, 1) / 2))
    ragged = (off_centre**4).sum(axis=1) < np.exp(rng.normal(0, 0.7, len(off_centre)))
    hit = ragged & points_inside(scan, box)
    return ImagePoints(
        scan.pixels,
        np.where(hit, scale * np.exp(rng.normal(0, 0.01, len(hit))), scan.scales),
        np.where(hit, (box[3] - scan.pixels[:, 1]) / scale, scan.heights),
        np.where(hit, rng.uniform(0, 0.4) + rng.uniform(0, 0.15, len(hit)), scan.reflectances),
    )
