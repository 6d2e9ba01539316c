"""What a camera's driver reports in its CameraInfo."""

from collections.abc import Callable
from typing import Any

import numpy as np

from calibration.camera import Camera
from calibration.lens import Lens
from mlsf_core.errors import InputError
from mlsf_core.settings import parse
from mlsf_core.types import Array

# A share of the image's width. One percent of a KITTI image is a degree.
_TOLERANCE = 0.01


def optics(
    name: str, info: Any, size: tuple[int, int], rectified: bool, note: Callable[[str], None]
) -> Camera:
    """The camera that delivers images of `size`, not yet placed. Uses whatever is valid."""
    intrinsics = _intrinsics(info, rectified)
    if intrinsics is None:
        raise InputError("its CameraInfo is not calibrated: K and P are zero")
    if not all(map(_is_valid, _matrices(info))):
        note(f"{name}: its CameraInfo's K or P is zero, so the other is used")
    stated = (int(info.width), int(info.height))
    if stated == size[::-1] != size:
        note(f"{name}: its CameraInfo has width and height swapped")
    if stated == size[::-1] or not all(stated) or _is_cropped(stated, size):
        stated = size
    coefficients = [float(value) for value in _field(info, "d")]
    lens = None
    if not rectified and any(coefficients):
        model = {"": "plumb_bob", "fisheye": "equidistant"}.get(
            info.distortion_model, info.distortion_model
        )
        lens = parse(Lens, {"model": model, "coefficients": coefficients}, "its lens")
    return Camera(name, *stated, intrinsics, np.eye(4), lens).resized(*size)


def stereo_offset(info: Any) -> Array:
    """What P adds to a point of the left camera's frame, in a stereo pair that shares it."""
    projection = np.reshape(_field(info, "p"), (3, 4))
    if not _is_valid(projection):
        return np.zeros(3)
    return np.linalg.solve(projection[:, :3], projection[:, 3])


def disagreement(camera: Camera, info: Any) -> str | None:
    """Says how a CameraInfo contradicts the rig's camera, if it does."""
    reported = _intrinsics(info, rectified=camera.lens is None)
    if reported is None or not info.width or not info.height:
        return "its CameraInfo is not calibrated"
    if (info.width, info.height) == (camera.height, camera.width) != (info.height, info.width):
        return "its CameraInfo has width and height swapped"
    expected = camera.resized(info.width, info.height).intrinsics
    if not np.allclose(reported, expected, atol=_TOLERANCE * info.width):
        return (
            f"its CameraInfo ({_describe(reported)}) differs from the rig ({_describe(expected)})"
        )
    return None


def _intrinsics(info: Any, rectified: bool) -> Array | None:
    """P describes the rectified image, K the raw one. Drivers leave either or both at zero."""
    return next(filter(_is_valid, _matrices(info)[:: 1 if rectified else -1]), None)


def _matrices(info: Any) -> tuple[Array, Array]:
    return np.reshape(_field(info, "p"), (3, 4))[:, :3], np.reshape(_field(info, "k"), (3, 3))


def _field(info: Any, name: str) -> Any:
    return getattr(info, name if hasattr(info, name) else name.upper())  # ROS 1's are capitals


def _is_valid(matrix: Array) -> bool:
    return bool(np.isfinite(matrix).all() and (matrix.diagonal() > 0).all())


def _is_cropped(stated: tuple[int, int], size: tuple[int, int]) -> bool:
    """Another shape is no scaled copy: the size is the sensor's, and the matrix the image's."""
    return abs(stated[0] / size[0] * size[1] / stated[1] - 1) > 3 * _TOLERANCE


def _describe(matrix: Any) -> str:
    return f"focal length {matrix[0, 0]:.0f}, centre {matrix[0, 2]:.0f}, {matrix[1, 2]:.0f}"
