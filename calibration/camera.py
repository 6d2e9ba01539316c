"""A pinhole camera, its lens and its pose relative to the LiDAR.

OpenCV is imported only where images are handled, which saves memory in nodes that only read a rig.
"""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Literal

import numpy as np
from pydantic import model_validator

from mlsf_core.errors import InputError
from mlsf_core.geometry import BOX_EDGES
from mlsf_core.settings import Settings, parse
from mlsf_core.types import Array, Box, Vector3

NEAR_PLANE = 0.1
"""The least depth that is projected, m. A nearer point could land arbitrarily far outside."""
OPTICAL_AXES = np.array([[0, 0, 1], [-1, 0, 0], [0, -1, 0]])
"""The optical frame of a camera that looks along x. Its columns are right, down and forward."""

# An image within this share of the calibrated size is cropped or padded rather than scaled, since
# rectification crops a few pixels more on some days than on others.
_SIZE_TOLERANCE = 0.03
# The sine of the pitch beyond which a camera looks too steeply up or down to have an upright image.
_MAX_PITCH_SINE = 0.9
_COEFFICIENT_COUNTS = {"plumb_bob": (4, 5), "rational_polynomial": (8, 12, 14), "equidistant": (4,)}
# Other names that OpenCV, Kalibr and some drivers give to the distortion models.
_MODEL_ALIASES = {
    **dict.fromkeys(["", "radtan", "brown_conrady"], "plumb_bob"),
    **dict.fromkeys(["fisheye", "equi", "kannala_brandt"], "equidistant"),
}
# A source coordinate that `cv2.remap` fills with black.
_OUTSIDE_IMAGE = -10.0


class Lens(Settings):
    """A distortion model and its coefficients, as in a CameraInfo."""

    model: Literal["plumb_bob", "rational_polynomial", "equidistant"] = "plumb_bob"
    coefficients: tuple[float, ...]

    @model_validator(mode="after")
    def _count_fits_model(self) -> "Lens":
        if len(self.coefficients) not in _COEFFICIENT_COUNTS[self.model]:
            counts = " or ".join(map(str, _COEFFICIENT_COUNTS[self.model]))
            raise ValueError(f"{self.model} needs {counts} coefficients")
        return self

    def undistortion_maps(self, intrinsics: Array, size: tuple[int, int]) -> tuple[Array, Array]:
        """The maps for `cv2.remap` that give a pinhole image of the same intrinsics and size."""
        import cv2

        library = cv2.fisheye if self.model == "equidistant" else cv2
        x, y = library.initUndistortRectifyMap(
            intrinsics, np.array(self.coefficients), np.eye(3), intrinsics, size, cv2.CV_32FC1
        )
        # Beyond the field of view that it was fitted on, the polynomial folds back and would show
        # parts of the image twice. Everything outside the first fold is blanked.
        folded = np.gradient(x, axis=1) * np.gradient(y, axis=0) <= (
            np.gradient(x, axis=0) * np.gradient(y, axis=1)
        )
        if folded.any():
            rows, columns = np.indices(x.shape, dtype=np.float32)
            (fx, _, cx), (_, fy, cy) = intrinsics[:2]
            off_axis = np.hypot((columns - cx) / fx, (rows - cy) / fy)
            x[off_axis >= off_axis[folded].min()] = _OUTSIDE_IMAGE
        first, second = cv2.convertMaps(x, y, cv2.CV_16SC2)
        return first, second


@dataclass(frozen=True, eq=False)
class Camera:
    """A calibrated camera. Its optical frame has x right, y down and z forward."""

    name: str
    width: int
    height: int
    intrinsics: Array
    """The 3x3 matrix K."""
    from_lidar: Array
    """The 4x4 transform of LiDAR points into the optical frame."""
    lens: Lens | None = None
    """None if the images arrive rectified."""
    quarter_turns: int = 0
    """By how many quarter turns `rectify` rotates an image anticlockwise.

    All other fields but `lens` describe the rotated image.
    """

    @property
    def focal_length(self) -> float:
        return float(self.intrinsics[1, 1])

    @cached_property
    def projection(self) -> Array:
        """The 3x4 matrix from LiDAR points to homogeneous pixels."""
        return np.asarray(self.intrinsics @ self.from_lidar[:3], float)

    @cached_property
    def position(self) -> Array:
        """The optical centre in the LiDAR's frame."""
        return -self.from_lidar[:3, :3].T @ self.from_lidar[:3, 3]

    def resized(self, width: int, height: int) -> "Camera":
        """The same view at another resolution."""
        scale = np.diag([width / self.width, height / self.height, 1.0])
        return replace(self, width=width, height=height, intrinsics=scale @ self.intrinsics)

    def upright(self) -> "Camera":
        """The same view rotated so that the road is at the bottom, as the detector expects."""
        right, down, ahead = -self.from_lidar[:3, 2]
        if abs(ahead) > _MAX_PITCH_SINE:
            return self
        return self._rotated(round(np.arctan2(-right, down) / (np.pi / 2)))

    @cached_property
    def as_delivered(self) -> "Camera":
        """The camera as its driver delivers images, which undoes `upright`."""
        return self._rotated(-self.quarter_turns)

    def _rotated(self, quarters: int) -> "Camera":
        if not quarters % 4:
            return self
        (fx, _, cx), (_, fy, cy) = self.intrinsics[:2]
        turned = replace(
            self,
            width=self.height,
            height=self.width,
            intrinsics=np.array([[fy, 0, cy], [0, fx, self.width - 1 - cx], [0, 0, 1]]),
            from_lidar=self.from_lidar[[1, 0, 2, 3]] * [[1], [-1], [1], [1]],
            quarter_turns=(self.quarter_turns + 1) % 4,
        )
        return turned._rotated(quarters - 1)

    def rectify(self, image: Array) -> Array:
        """Brings a delivered image to the calibrated size, undistorts it and turns it upright."""
        if self.quarter_turns:
            import cv2

            turns = (cv2.ROTATE_90_COUNTERCLOCKWISE, cv2.ROTATE_180, cv2.ROTATE_90_CLOCKWISE)
            return cv2.rotate(self.as_delivered.rectify(image), turns[self.quarter_turns - 1])
        image = self._to_calibrated_size(image)
        if self._undistortion_maps is None:
            return image
        import cv2

        return cv2.remap(image, *self._undistortion_maps, cv2.INTER_LINEAR)

    def project(self, points: Array) -> tuple[Array, Array]:
        """(N, 2) pixels and (N,) depths. A pixel means nothing where its depth is not positive."""
        scaled = self._homogeneous(points)
        return (scaled[:2] / np.maximum(scaled[2], NEAR_PLANE)).T, scaled[2]

    def sees(self, pixels: Array, depths: Array) -> Array:
        """Which of the projected points lie in the image."""
        u, v = pixels.T
        return (depths > NEAR_PLANE) & (u >= 0) & (u < self.width) & (v >= 0) & (v < self.height)

    def rays(self, pixels: Array) -> Array:
        """Directions in the LiDAR's frame: `position + depth * ray` projects to the pixel."""
        return pixels @ self._back_projection[:2] + self._back_projection[2]

    def ray(self, u: float, v: float) -> Vector3:
        """The same as `rays` for one pixel, without the overhead of NumPy."""
        a, b, c, d, e, f, g, h, i = self._back_projection_by_axis
        return u * a + v * b + c, u * d + v * e + f, u * g + v * h + i

    def project_edges(self, corners: Array) -> Array:
        """The (N, 2, 2) end pixels of a 3D box's edges, clipped at the near plane."""
        ends = self._homogeneous(corners).T[BOX_EDGES]
        ends = ends[ends[:, :, 2].max(axis=1) > NEAR_PLANE]
        behind = ends[:, :, 2] < NEAR_PLANE
        start, other = ends[behind], ends[:, ::-1][behind]
        share = (NEAR_PLANE - start[:, 2:]) / (other[:, 2:] - start[:, 2:])
        ends[behind] = start + share * (other - start)
        return ends[..., :2] / ends[..., 2:]

    def project_box(self, corners: Array) -> Box | None:
        """The image box around a 3D box's eight corners, or None if it is out of view."""
        pixels = self.project_edges(corners).reshape(-1, 2)
        if not len(pixels):
            return None
        left, top = np.maximum(pixels.min(axis=0), 0).tolist()
        right, bottom = np.minimum(pixels.max(axis=0), (self.width, self.height)).tolist()
        return (left, top, right, bottom) if left < right and top < bottom else None

    @cached_property
    def _back_projection(self) -> Array:
        return np.linalg.inv(self.intrinsics).T @ self.from_lidar[:3, :3]

    @cached_property
    def _back_projection_by_axis(self) -> list[float]:
        return list(self._back_projection.T.ravel().tolist())

    @cached_property
    def _undistortion_maps(self) -> tuple[Array, Array] | None:
        return (
            self.lens.undistortion_maps(self.intrinsics, (self.width, self.height))
            if self.lens
            else None
        )

    def _to_calibrated_size(self, image: Array) -> Array:
        height, width = image.shape[:2]
        if (width, height) == (self.width, self.height):
            return image
        across, down = width / self.width, height / self.height
        if abs(across / down - 1) > _SIZE_TOLERANCE:
            raise InputError(
                f"{self.name}: an image of {width}x{height} does not fit "
                f"the rig's {self.width}x{self.height}"
            )
        if abs(across - 1) > _SIZE_TOLERANCE:
            import cv2

            return cv2.resize(image, (self.width, self.height), interpolation=cv2.INTER_AREA)
        padding = ((0, max(self.height - height, 0)), (0, max(self.width - width, 0)), (0, 0))
        return np.pad(image, padding)[: self.height, : self.width]

    def _homogeneous(self, points: Array) -> Array:
        matrix = self.projection
        if points.dtype == np.float32:  # keeps a whole scan out of double precision
            matrix = matrix.astype(np.float32)
        return matrix[:, :3] @ points[:, :3].T + matrix[:, 3:]


def lens_from_driver(model: str, coefficients: Iterable[float]) -> Lens | None:
    """The lens that a driver reports, or None if it has no distortion.

    Drivers use other names for the models, and add or omit trailing zeros.
    """
    values = [float(value) for value in coefficients]
    used = len(np.trim_zeros(values, "b"))
    if not used:
        return None
    model = _MODEL_ALIASES.get(model.lower(), model.lower())
    # The rational model continues the list of plumb_bob's coefficients.
    if model == "plumb_bob" and used > max(_COEFFICIENT_COUNTS[model]):
        model = "rational_polynomial"
    fitting = [count for count in _COEFFICIENT_COUNTS.get(model, ()) if count >= used]
    if fitting and len(values) not in fitting:
        values = values[:used] + [0.0] * (fitting[0] - used)
    return parse(Lens, {"model": model, "coefficients": values}, "its lens")
