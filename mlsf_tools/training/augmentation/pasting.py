"""Augmentation that copies from another frame: an object, a tile of a mosaic, or a whole scan."""

from dataclasses import replace

import cv2
import numpy as np

from mlsf_core.geometry import box_area, box_intersection, size_of_image
from mlsf_core.types import Array
from mlsf_perception.detection.depth_map import ImagePoints
from mlsf_tools.training.augmentation.lidar import jitter_points
from mlsf_tools.training.augmentation.warping import random_zoom, warp
from mlsf_tools.training.examples.sample import (
    IGNORED,
    Sample,
    join_points,
    points_inside,
    select_points,
)

# The largest share of another object's box that a pasted object may cover.
_MAX_COVERED_SHARE = 0.25
_MIN_PASTED_HEIGHT = 22.0  # pixels
_MASK_HEIGHT = 96  # pixels
_PERSON_HEIGHT = 1.7  # m
# In the order of `CLASSES`: a typical height in metres, and the share of the box's width that
# the object fills.
_HEIGHTS_AND_FILLS = ((1.5, 0.95), (_PERSON_HEIGHT, 0.6), (1.75, 0.55), (3.0, 0.95))
# The share of objects that get returns in a stray scan. The LiDAR seems to have missed the rest.
_STRAY_HIT_SHARE = 0.5


def paste(
    sample: Sample, donor: Sample, box: Array, mask: Array | None, rng: np.random.Generator
) -> Sample:
    """Copies what the donor shows in `box` to a random place in the sample, at a random size.

    With a `mask` from `person_mask`, only the person is copied. Without one, the box is copied
    with a random margin that fades out, so that the seam does not reveal the box's edges. The
    sample is returned unchanged if the copy does not fit, or would hide another object.
    """
    height, width = sample.image.shape[:2]
    max_height = max(0.7 * height, _MIN_PASTED_HEIGHT)
    pasted_height = np.exp(rng.uniform(np.log(_MIN_PASTED_HEIGHT), np.log(max_height)))
    zoom = random_zoom(rng, min(pasted_height / (box[3] - box[1]), 1.6))
    extent = np.abs(zoom) * (box[2:] - box[:2])
    margins = (rng.uniform(0.1, 0.6, (2, 2)) * extent.mean() + 3) * (mask is None)
    size = np.ceil(extent + margins.sum(axis=0)).astype(int)
    if (size >= (width, height)).any():
        return sample
    row = int(np.clip(rng.normal(0.5, 0.12) * height - size[1] / 2, 0, height - size[1]))
    corner = np.array([rng.integers(width - size[0]), row])
    region = np.concatenate([corner, corner + size])
    objects = sample.boxes[sample.classes != IGNORED]
    if (box_intersection(objects, region)[:, 0] > _MAX_COVERED_SHARE * box_area(objects)).any():
        return sample

    shift = margins[0] + extent / 2 - (box[:2] + box[2:]) / 2 * zoom
    if mask is None:
        opacity = _feathered_opacity(size, margins)
    else:
        opacity = cv2.resize(mask[:, :: int(np.sign(zoom[0]))], size.tolist())
        is_copied = (donor.boxes == box).all(axis=1)
        donor = replace(donor, boxes=donor.boxes[is_copied], classes=donor.classes[is_copied])
    patch = warp(donor, zoom, shift, tuple(size.tolist()))
    if sample.points and not patch.points and mask is not None:
        patch = replace(patch, points=_returns_from_person(sample.points, region, rng))
    return _overlay(sample, patch, opacity, region)


def person_mask(sample: Sample, box: Array) -> Array:
    """Segments the person in a box by GrabCut. The result is an opacity to stretch over the box."""
    zoom = np.full(2, _MASK_HEIGHT / (box[3] - box[1]))
    margin, (width, height) = 12, np.ceil((box[2:] - box[:2]) * zoom).astype(int).tolist()
    patch = warp(sample, zoom, margin - box[:2] * zoom, (width + 2 * margin, height + 2 * margin))
    labels = np.full(patch.image.shape[:2], cv2.GC_BGD, dtype=np.uint8)
    inside = labels[margin:-margin, margin:-margin]
    inside[:] = cv2.GC_PR_BGD
    inside[:, width // 5 : width - width // 5] = cv2.GC_PR_FGD
    inside[height // 12 : height * 2 // 3, width * 2 // 5 : width * 3 // 5] = cv2.GC_FGD
    cv2.setRNGSeed(0)
    cv2.grabCut(patch.image, labels, None, None, None, 2, cv2.GC_INIT_WITH_MASK)
    foreground = np.isin(inside, (cv2.GC_FGD, cv2.GC_PR_FGD)).astype(np.float32)
    return cv2.blur(cv2.dilate(foreground, np.ones((5, 5))), (3, 3))


def add_tile(mosaic: Sample, tile: Sample, corner: Array) -> Sample:
    """Puts `tile` into an empty part of a mosaic, with its top left at `corner`."""
    size = size_of_image(tile.image)
    region = np.concatenate([corner, corner + size])
    return _overlay(mosaic, tile, np.ones(size[::-1], np.float32), region)


def add_stray_scan(sample: Sample, scan: ImagePoints, rng: np.random.Generator) -> Sample:
    """Gives a sample another frame's scan, with made-up returns from some of its own objects.

    The frames that have a scan show few people. From those frames alone, the network would learn
    that there are no people whenever there is a scan.
    """
    farthest_first = np.argsort(sample.boxes[:, 3])
    for box, kind in zip(sample.boxes[farthest_first], sample.classes[farthest_first], strict=True):
        if kind != IGNORED and rng.random() < _STRAY_HIT_SHARE:
            scan = _block_beams(scan, box, *_HEIGHTS_AND_FILLS[kind], rng)
    return replace(sample, points=jitter_points(scan, rng))


def _block_beams(
    scan: ImagePoints, box: Array, height: float, fill: float, rng: np.random.Generator
) -> ImagePoints:
    """The scan with an object in `box`, about `height` metres tall, that stops the beams."""
    sides = box[2:] - box[:2]
    scale = sides[1] / (height * np.exp(rng.normal(0, 0.1)))
    # The outline is ragged and off centre, so that the points do not reveal the exact box.
    centre = (box[:2] + box[2:]) / 2 + rng.normal(0, 0.06, 2) * sides
    offsets = np.abs((scan.pixels - centre) / (sides * (fill, 1) / 2))
    in_outline = (offsets**4).sum(axis=1) < np.exp(rng.normal(0, 0.7, len(offsets)))
    hit = in_outline & points_inside(scan, box)
    return ImagePoints(
        scan.pixels,
        np.where(hit, scale * np.exp(rng.normal(0, 0.01, len(hit))), scan.scales),
        np.where(hit, (box[3] - scan.pixels[:, 1]) / scale, scan.heights),
        np.where(hit, _object_reflectances(len(hit), rng), scan.reflectances),
    )


def _returns_from_person(scan: ImagePoints, region: Array, rng: np.random.Generator) -> ImagePoints:
    """The returns from a person who fills `region`, with pixels counted from its corner."""
    pixels = scan.pixels[points_inside(scan, region)] - region[:2]
    scale = (region[3] - region[1]) / _PERSON_HEIGHT
    return ImagePoints(
        pixels,
        np.full(len(pixels), scale),
        _PERSON_HEIGHT - pixels[:, 1] / scale,
        _object_reflectances(len(pixels), rng),
    )


def _object_reflectances(count: int, rng: np.random.Generator) -> Array:
    """Made-up reflectances for one object: a common level, with some spread between points."""
    return rng.uniform(0, 0.4) + rng.uniform(0, 0.15, count)


def _feathered_opacity(size: Array, margins: Array) -> Array:
    """An opacity that falls to zero across the margins, which are (left, top), (right, bottom)."""
    across, down = (
        np.interp(np.arange(n), (0, margins[0, i], n - margins[1, i], n), (0, 1.5, 1.5, 0))
        for i, n in enumerate(size)
    )
    return np.outer(down.clip(0, 1), across.clip(0, 1)).astype(np.float32)


def _overlay(sample: Sample, patch: Sample, opacity: Array, region: Array) -> Sample:
    """Blends a patch into `region`. Where it is mostly opaque, its points replace the sample's."""
    image, corner = sample.image.copy(), region[:2]
    window = image[region[1] : region[3], region[0] : region[2]]
    window[:] = cv2.blendLinear(patch.image, window.copy(), opacity, 1 - opacity)
    points = sample.points
    if points and patch.points:
        opaque = opacity > 0.5
        hidden = points_inside(points, region)
        hidden[hidden] = _values_at(opaque, points.pixels[hidden] - corner)
        added = select_points(patch.points, _values_at(opaque, patch.points.pixels))
        points = join_points(select_points(points, ~hidden), added.moved(np.ones(2), corner))
    boxes = np.vstack([sample.boxes, patch.boxes + np.tile(corner, 2)])
    return Sample(image, points, boxes, np.concatenate([sample.classes, patch.classes]))


def _values_at(mask: Array, pixels: Array) -> Array:
    columns, rows = pixels.astype(int).T
    return mask[rows, columns]
