"""Augmentation that lends another frame's scan to an image without one.

Few people are in the frames that have a scan. From those alone, the network would learn that
with a scan there are no people.
"""

from dataclasses import replace

import numpy as np

from mlsf_core.types import Array
from mlsf_perception.depth_map import ImagePoints
from mlsf_tools.training.degrading import roughen
from mlsf_tools.training.sample import Sample, points_inside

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
