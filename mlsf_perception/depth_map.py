"""A scan as an image, which is how the network's LiDAR tower takes it.

Three uint8 channels: nearness, height above the road and reflectance. All zero is "no return".
"""

from dataclasses import dataclass
from math import ceil, exp, floor, log

import numpy as np

from calibration.camera import NEAR_PLANE, Camera
from calibration.rig import Rig
from mlsf_core.types import Array, Box, Scan
from mlsf_perception.compiled import kernel, kernel_input
from mlsf_perception.detection.model_spec import ModelSpec
from mlsf_perception.levels import percentile

# Nearness is the log of how many map pixels a metre covers at the point's depth. Unlike depth,
# that says how large an object should look through any lens. The span is 2 to 140 m on KITTI.
_LOG_SCALES = (log(2.0), log(140.0))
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
        seen = _in_view(kernel_input(scan, np.float32), *view)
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
    nearness = _levels(np.log(points.scales), *_LOG_SCALES)
    return _rasterise(points.pixels, nearness, points.heights, points.reflectances, size)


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
    return _rasterise(pixels, nearness, points.heights, points.reflectances, size)


def _rasterise(
    pixels: Array, nearness: Array, heights: Array, reflectances: Array, size: tuple[int, int]
) -> Array:
    channels = np.array([nearness, _levels(heights, *_HEIGHTS), reflectances.clip(0, 1) * 255])
    return _paint(kernel_input(pixels.T, float), np.rint(channels).astype(np.uint8), *size)


def _levels(values: Array, low: float, high: float) -> Array:
    return (1 + (values - low) * (254 / (high - low))).clip(1, 255)


@kernel
def _in_view(scan: Scan, projection: Array, width: int, height: int, near_plane: float) -> Array:
    """(5, N): the column, row, depth, z and reflectance of the points that lie in the image."""
    seen, count = np.empty((len(scan), 5), np.float32), 0
    across, down, ahead = _row(projection, 0), _row(projection, 1), _row(projection, 2)
    for index in range(len(scan)):
        x, y, z = scan[index, 0], scan[index, 1], scan[index, 2]
        depth = ahead[0] * x + ahead[1] * y + ahead[2] * z + ahead[3]
        if not depth > near_plane:
            continue
        u = across[0] * x + across[1] * y + across[2] * z + across[3]
        if 0 <= u < width * depth:
            v = down[0] * x + down[1] * y + down[2] * z + down[3]
            if 0 <= v < height * depth:
                seen[count, 0], seen[count, 1], seen[count, 2] = u / depth, v / depth, depth
                seen[count, 3], seen[count, 4] = z, scan[index, 3]
                count += 1
    return seen[:count].T.copy()


@kernel
def _row(matrix: Array, row: int) -> tuple[float, float, float, float]:
    """As a tuple, which stays in registers."""
    return matrix[row, 0], matrix[row, 1], matrix[row, 2], matrix[row, 3]


@kernel
def _paint(pixels: Array, channels: Array, width: int, height: int) -> Array:
    # With nearness in the top byte, a pixel's maximum is its nearest point, whole.
    packed = np.zeros((height, width), np.int32)
    for index in range(pixels.shape[1]):
        u, v = pixels[0, index], pixels[1, index]
        if 0 <= u < width and 0 <= v < height:
            value = channels[0, index] << 16 | channels[1, index] << 8 | channels[2, index]
            packed[int(v), int(u)] = max(packed[int(v), int(u)], np.int32(value))
    # Returns are a pixel or two apart: an empty pixel takes the one to its left, else above.
    canvas, above = np.empty((height, width, 3), np.uint8), np.zeros(width, np.int32)
    for row in range(height):
        left = np.int32(0)
        for column in range(width):
            own = packed[row, column]
            widened = own if own else left
            value = widened if widened else above[column]
            left, above[column] = own, widened
            canvas[row, column, 0], canvas[row, column, 1] = value >> 16, value >> 8 & 255
            canvas[row, column, 2] = value & 255
    return canvas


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
        return aligned_map(points.moved(np.full(2, self._zoom)), self._spec.depth_size)

    def depth_inside(self, depth_map: Array, box: Array | Box) -> float | None:
        """The depth of whatever fills an image box, or None where the map cannot tell."""
        if self._spec.depth_map == "angular":
            return None
        # The middle of a box is the object; its rim is background, and its foot the road.
        left, top, right, bottom = (edge * self._zoom for edge in box)
        width, height = right - left, bottom - top
        rows = slice(max(floor(top + 0.25 * height), 0), ceil(bottom - 0.2 * height))
        columns = slice(max(floor(left + 0.25 * width), 0), ceil(right - 0.25 * width))
        nearness = depth_map[rows, columns, 0]
        nearness = nearness[nearness > 0]
        if nearness.size < 3:
            return None
        low, high = _LOG_SCALES
        scale = exp(low + (percentile(nearness, 70) - 1) / 254 * (high - low))
        return self._camera.focal_length * self._zoom / scale
