"""A scan as an image, which is how the network's LiDAR tower takes it.

Three uint8 channels: nearness, height above the road and reflectance. All zero is "no return".
"""

from dataclasses import dataclass
from math import ceil, exp, floor, log

import cv2
import numpy as np

from calibration.camera import NEAR_PLANE, Camera
from calibration.rig import Rig
from mlsf_core.scans import laid_out
from mlsf_core.types import Array, Box, Scan
from mlsf_perception._raster import in_view, levels, paint, quantised
from mlsf_perception.compiled import kernel_input
from mlsf_perception.detection.model_spec import ModelSpec
from mlsf_perception.levels import counted_percentile

# Nearness is the log of how many map pixels a metre covers at the point's depth. Unlike depth,
# that says how large an object should look through any lens. The span is 2 to 140 m on KITTI.
_LOG_SCALES = (log(2.0), log(140.0))
# The scales from which nearness is 1, 2 and so on, and their count under each bfloat16.
_STEPS = np.exp(np.interp(np.arange(1.5, 255), (1, 255), _LOG_SCALES))
_STEPS = np.array([-np.inf, *_STEPS, np.nan], np.float32)
_GUESSES = _STEPS[:-1].searchsorted((np.arange(2**16, dtype="u4") << 16).view("f4"), "right")
_GUESSES = _GUESSES.astype(np.uint8)
_HEIGHTS = (-1.0, 4.0)
_ANGULAR_RANGE = 80.0
_ANGULAR_ELEVATIONS = np.radians([3.0, -25.0])


@dataclass(frozen=True, eq=False)
class ImagePoints:
    """LiDAR points as one camera sees them."""

    pixels: Array
    scales: Array
    """Pixels per metre at each point's depth."""
    heights: Array
    reflectances: Array

    @classmethod
    def of(cls, scan: Scan, camera: Camera, lidar_height: float) -> "ImagePoints":
        view = camera.projection, camera.width, camera.height, NEAR_PLANE
        seen = in_view(laid_out(scan), *view)
        return cls(seen[:2].T, camera.focal_length / seen[2], seen[3] + lidar_height, seen[4])

    def moved(self, zoom: Array, shift: Array | float = 0.0) -> "ImagePoints":
        """Follows an image whose pixel p goes to `p * zoom + shift`."""
        pixels = self.pixels * zoom + shift
        return ImagePoints(pixels, self.scales * zoom[1], self.heights, self.reflectances)


def letterbox_scale(image_size: tuple[int, int], input_size: tuple[int, int]) -> float:
    """The factor that fits an image into an input's top left corner without stretching it."""
    return min(input_size[0] / image_size[0], input_size[1] / image_size[1])


def aligned_map(points: ImagePoints, size: tuple[int, int]) -> Array:
    """Each point at its own pixel, so that the map lines up with the image."""
    return _aligned_map(points, 1.0, size)


def _aligned_map(points: ImagePoints, zoom: float, size: tuple[int, int]) -> Array:
    nearness = quantised(kernel_input(points.scales * zoom, np.float32), _STEPS, _GUESSES)
    return _rasterise(points, points.pixels, zoom, nearness, size)


def magnified(depth_map: Array, window: Array, size: tuple[int, int]) -> Array:
    """The aligned map that a box of this one would give, had it been drawn at `size`."""
    steps = (window[2:] - window[:2]) / size
    matrix = np.column_stack([np.diag(steps), window[:2] + (steps - 1) / 2])
    part = cv2.warpAffine(depth_map, matrix, size, flags=cv2.INTER_NEAREST | cv2.WARP_INVERSE_MAP)
    table = np.arange(256.0).repeat(3).reshape(1, 256, 3)
    table[0, 1:, 0] = (table[0, 1:, 0] - log(steps[1]) * 254 / np.ptp(_LOG_SCALES)).clip(1, 255)
    return cv2.LUT(part, np.rint(table).astype(np.uint8))


def angular_map(points: ImagePoints, camera: Camera, size: tuple[int, int]) -> Array:
    """The MLSF paper's map: azimuth across the camera's field of view, elevation down."""
    middle = camera.height / 2
    edges = camera.rays(np.array([[0, middle], [camera.width, middle]]))
    left, right = np.arctan2(edges[:, 1], edges[:, 0])
    top, bottom = _ANGULAR_ELEVATIONS
    depths = camera.focal_length / points.scales
    x, y, z = (camera.position + depths[:, None] * camera.rays(points.pixels)).T
    across = (left - np.arctan2(y, x)) % (2 * np.pi) / ((left - right) % (2 * np.pi))
    down = (top - np.arctan2(z, np.hypot(x, y))) / (top - bottom)
    nearness = np.interp(np.sqrt(x**2 + y**2 + z**2), (0, _ANGULAR_RANGE), (255, 1))
    pixels = np.column_stack([across, down]) * size
    return _rasterise(points, pixels, 1.0, nearness, size)


def _rasterise(
    points: ImagePoints, pixels: Array, zoom: float, nearness: Array, size: tuple[int, int]
) -> Array:
    columns = (*pixels.T, nearness, points.heights, points.reflectances)
    us, vs, near, heights, reflectances = (kernel_input(each, np.float32) for each in columns)
    channels = near, levels(heights, *_HEIGHTS, 1.0), levels(reflectances, 0.0, 1.0, 0.0)
    return paint(us, vs, zoom, channels, *size)


class DepthMapper:
    """Draws scans for the main camera in the projection that a model expects."""

    def __init__(self, rig: Rig, spec: ModelSpec) -> None:
        self._camera = rig.main_camera
        self._lidar_height = rig.lidar.height
        self._spec = spec
        view = (self._camera.width, self._camera.height)
        self._zoom = letterbox_scale(view, spec.depth_size)
        self(np.zeros((0, 4), np.float32))  # compiles the kernels, or loads them from the cache

    def __call__(self, scan: Scan) -> Array:
        points = ImagePoints.of(scan, self._camera, self._lidar_height)
        if self._spec.depth_map == "angular":
            return angular_map(points, self._camera, self._spec.depth_size)
        return _aligned_map(points, self._zoom, self._spec.depth_size)

    def depth_inside(self, depth_map: Array, box: Array | Box) -> float | None:
        """The depth of whatever fills an image box, or None where the map cannot tell."""
        if self._spec.depth_map == "angular":
            return None
        # The middle of a box is the object; its rim is background, and its foot the road.
        left, top, right, bottom = (edge * self._zoom for edge in box)
        width, height = right - left, bottom - top
        rows = slice(max(floor(top + 0.25 * height), 0), ceil(bottom - 0.2 * height))
        columns = slice(max(floor(left + 0.25 * width), 0), ceil(right - 0.25 * width))
        nearness, returns = counted_percentile(depth_map[rows, columns, :1], 70, least=1)
        if returns < 3:
            return None
        low, high = _LOG_SCALES
        scale = exp(low + (nearness - 1) / 254 * (high - low))
        return self._camera.focal_length * self._zoom / scale
