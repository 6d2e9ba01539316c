"""Prepares a camera's image for the network.

The band shows far road users in more pixels. Whatever it cuts, such as a near pedestrian, is
whole in the overview.
"""

from typing import NamedTuple

import cv2
import numpy as np

from calibration.camera import Camera
from mlsf_core.geometry import box_area, box_intersection, box_iou, extent_of
from mlsf_core.types import Array
from mlsf_perception.detection.depth_map import letterbox_scale, magnified
from mlsf_perception.detection.levels import percentile
from mlsf_perception.detection.suppression import Candidates, suppress

_TARGET_HIGHLIGHT = 200.0
# More gain than this would only enlarge the sensor's noise.
_MAX_GAIN = 16.0


def brighten(image: Array) -> Array:
    """Scales a dark image up, so that int8 activations keep what contrast it has."""
    highlight = percentile(image[::8, ::8], 99)
    if highlight >= _TARGET_HIGHLIGHT:
        return image
    gain = _TARGET_HIGHLIGHT / max(highlight, _TARGET_HIGHLIGHT / _MAX_GAIN)
    return cv2.convertScaleAbs(image, alpha=gain)


def resized(image: Array, size: tuple[int, int], out: Array | None = None) -> Array:
    # Linear interpolation is the faster, but skips pixels once it shrinks by more than half.
    shrinks = 2 * size[0] < image.shape[1] and 2 * size[1] < image.shape[0]
    method = cv2.INTER_AREA if shrinks else cv2.INTER_LINEAR
    return cv2.resize(image, size, out, interpolation=method)


def prepare(image: Array, size: tuple[int, int], stretch: bool) -> tuple[Array, Array]:
    """The image in the top left of a black canvas of `size`, brightened, and its x and y zoom."""
    extent = extent_of(image)
    width, height = size
    if not stretch:
        width, height = (max(round(side * letterbox_scale(extent, size)), 1) for side in extent)
    zoom = np.array((width / extent[0], height / extent[1]))
    canvas = np.empty((*size[::-1], 3), dtype=np.uint8)
    canvas[height:], canvas[:height, width:] = 0, 0
    shown = resized(image, (width, height), canvas[:height, :width])
    if (brighter := brighten(shown)) is not shown:
        shown[:] = brighter
    return canvas, zoom


_BAND_SHARE = 0.73
# Of the band's zoom over that of the whole image: less is not worth two views, more is too narrow.
_GAINS = (1.15, 2.0)
# In input pixels: KITTI's, at which a pedestrian 40 m away is 24 pixels tall.
_FOCAL_LENGTH = 560.0
# To reach that focal length, a wide lens gives up at most this much of the band's width.
_MAX_SIDE_LOSS = 0.2
_GAP = 8
# In input pixels. A box that ends nearer to a view's edge may go on beyond it.
_EDGE = 4.0
_SAME_IOU, _PART_SHARE = 0.5, 0.6


class View(NamedTuple):
    window: Array
    """The part of the image that it shows: left, top, right and bottom in whole pixels."""
    place: Array
    """Where in the input, likewise."""

    @property
    def zoom(self) -> Array:
        return (self.place[2:] - self.place[:2]) / (self.window[2:] - self.window[:2])

    def to_image(self, boxes: Array) -> Array:
        inside = boxes.clip(np.tile(self.place[:2], 2), np.tile(self.place[2:], 2))
        corners = (inside.reshape(-1, 2, 2) - self.place[:2]) / self.zoom + self.window[:2]
        return corners.reshape(-1, 4)


class Framing(NamedTuple):
    overview: View
    band: View
    size: tuple[int, int]
    """Of the input."""

    def image(self, image: Array) -> Array:
        canvas = np.zeros((*self.size[::-1], 3), np.uint8)
        for view in (self.overview, self.band):
            place = _part(canvas, view.place)
            place[:] = brighten(resized(_part(image, view.window), extent_of(place)))
        return canvas

    def depth_map(self, whole: Array) -> Array:
        """The aligned map of the whole image, framed as the image is."""
        size = extent_of(whole)
        zoom = letterbox_scale(tuple(self.overview.window[2:]), size)
        canvas = np.zeros_like(whole)
        for view in (self.overview, self.band):
            place = _part(canvas, view.place * size[0] // self.size[0])
            place[:] = magnified(whole, view.window * zoom, extent_of(place))
        return canvas

    def merge(self, candidates: Candidates, max_overlap: float) -> Candidates:
        """One box for each object, in the image's pixels. Best first."""
        middles = (candidates.boxes[:, 0] + candidates.boxes[:, 2]) / 2
        in_band = middles > self.band.place[0] - _GAP / 2
        coarse, fine = (
            suppress(candidates.take(chosen), max_overlap) for chosen in (~in_band, in_band)
        )
        coarse = coarse._replace(boxes=self.overview.to_image(coarse.boxes))
        fine = fine._replace(boxes=self.band.to_image(fine.boxes))

        whole = self._within_band(fine.boxes, self.band)
        repeated = (box_iou(coarse.boxes, fine.boxes[whole]) > _SAME_IOU) & (
            coarse.scores[:, None] < 2 * fine.scores[whole]
        )
        coarse = coarse.take(
            ~self._within_band(coarse.boxes, self.overview) & ~repeated.any(axis=1)
        )
        # A weak box of the overview must not cost the band a strong one.
        replaced = (
            (box_intersection(coarse.boxes, fine.boxes) > _PART_SHARE * box_area(fine.boxes))
            & (coarse.classes[:, None] == fine.classes)
            & (2 * coarse.scores[:, None] > fine.scores)
        )
        fine = fine.take(whole | ~replaced.any(axis=0))
        both = Candidates(*map(np.concatenate, zip(coarse, fine, strict=True)))
        return both.take(np.argsort(-both.scores, kind="stable"))

    def _within_band(self, boxes: Array, seen_in: View) -> Array:
        """Which boxes keep clear of the edges at which the band cuts the image."""
        outwards = np.array([-1, -1, 1, 1])
        clear = (self.band.window - boxes) * outwards > _EDGE / seen_in.zoom[0]
        return np.asarray((clear | (self.band.window == self.overview.window)).all(axis=1))


def band_zoom(extent: tuple[int, int], size: tuple[int, int]) -> float:
    """At which an image of `extent` is seen best, be that in a band or whole."""
    fit = letterbox_scale(extent, size)
    zoom = min(_BAND_SHARE * size[0] / extent[0], _GAINS[1] * fit)
    return zoom if zoom > _GAINS[0] * fit else fit


def frame(extent: tuple[int, int], size: tuple[int, int], camera: Camera | None) -> Framing | None:
    """None for an image that fills the input well enough. Without a camera, the band is central."""
    zoom = band_zoom(extent, size)
    if zoom == letterbox_scale(extent, size):
        return None
    band_size = np.array([_even(extent[0] * zoom), size[1]])
    zoom, middle = band_size[0] / extent[0], np.divide(extent, 2)
    if camera:
        camera = camera.resized(*extent)
        zoom = np.clip(_FOCAL_LENGTH / camera.focal_length, zoom, zoom / (1 - _MAX_SIDE_LOSS))
        middle = _vanishing_point(camera)
    span = np.rint(band_size / zoom).clip(1, extent).astype(int)
    corner = np.rint(middle - span / 2).clip(0, extent - span).astype(int)
    left = size[0] - band_size[0]
    band = View(np.concatenate([corner, corner + span]), np.array([left, 0, *size]))
    small = letterbox_scale(extent, (left - _GAP, size[1]))
    place = np.array([0, 0, *(_even(side * small) for side in extent)])
    return Framing(View(np.array([0, 0, *extent]), place), band, size)


def _vanishing_point(camera: Camera) -> Array:
    """The pixel of the level direction that the camera looks in."""
    axis = camera.from_lidar[2, :3] * (1, 1, 0)
    return camera.project((camera.position + 1000 * axis)[None])[0][0]


def _even(length: float) -> int:
    """The depth map has half the size, and must line up."""
    return max(round(length / 2) * 2, 2)


def _part(image: Array, box: Array) -> Array:
    return image[box[1] : box[3], box[0] : box[2]]
