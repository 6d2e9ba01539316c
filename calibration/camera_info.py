"""What a camera's driver reports in its CameraInfo."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from calibration.camera import Camera, lens_of
from mlsf_core.errors import InputError
from mlsf_core.types import Array

# A share of the image's width. One percent of a KITTI image is a degree.
_TOLERANCE = 0.01
# A principal point lies within this share of the image's width from its middle, and of its height,
# from which the sky or the bonnet is often cut off.
_OFF_CENTRE = np.array([0.15, 0.35])
# Further aside than this, it would give its classes to the wrong objects.
_FAR_OFF_CENTRE = 0.22
# A matrix is of a scaled copy if its principal point is at the same share of both, to this ratio.
_SAME_SHAPE = 1.12


def optics(
    name: str, info: Any, size: tuple[int, int], rectified: bool, note: Callable[[str], None]
) -> Camera:
    """The camera that delivers images of `size`, not yet placed. Uses whatever is valid."""
    intrinsics = _intrinsics(info, rectified)
    if intrinsics is None:
        raise InputError("its CameraInfo is not calibrated: K and P are zero")
    if not all(map(_is_valid, _matrices(info))):
        note(f"{name}: its CameraInfo's K or P is zero, so the other is used")
    stated = _size(info)
    if stated == size[::-1] != size:
        note(f"{name}: its CameraInfo has width and height swapped")
    if stated not in (size, size[::-1]):
        intrinsics, stated = _delivered(info, intrinsics)
    if stated == size[::-1] or not all(stated) or _is_cropped(stated, size):
        stated = size
    lens = None if rectified else lens_of(info.distortion_model, _field(info, "d"))
    camera = Camera(name, *stated, intrinsics, np.eye(4), lens).resized(*size)
    is_window = _has_window(info) and _size(info) != size
    return camera if is_window else _for_its_size(camera, note)


def _has_window(info: Any) -> bool:
    roi = getattr(info, "roi", None)
    return bool(roi and roi.width and roi.height and (roi.width, roi.height) != _size(info))


def _size(info: Any) -> tuple[int, int]:
    return int(info.width), int(info.height)


def _delivered(info: Any, intrinsics: Array) -> tuple[Array, tuple[int, int]]:
    """The matrix and the size are the whole sensor's. The image is its `roi`, binned."""
    (width, height), window = _size(info), np.eye(3)
    if _has_window(info):
        width, height = int(info.roi.width), int(info.roi.height)
        window[:2, 2] = -int(info.roi.x_offset), -int(info.roi.y_offset)
    across, down = (int(getattr(info, f"binning_{axis}", 0)) or 1 for axis in "xy")
    binning = np.diag([1 / across, 1 / down, 1])
    return binning @ window @ intrinsics, (width // across, height // down)


def _for_its_size(camera: Camera, note: Callable[[str], None]) -> Camera:
    """A driver that is set to another resolution often goes on with the old calibration."""
    size, centre = np.array([camera.width, camera.height]), camera.intrinsics[:2, 2]
    if (np.abs(centre / size - 0.5) < _OFF_CENTRE).all():
        return camera
    problem = (
        f"its CameraInfo's principal point ({centre[0]:.0f}, {centre[1]:.0f}) is far from the "
        f"centre of its {camera.width}x{camera.height} images, as in a stale calibration "
        f"for about {2 * centre[0]:.0f}x{2 * centre[1]:.0f}"
    )
    scales = size / 2 / np.maximum(centre, 1)
    if scales.max() > _SAME_SHAPE * scales.min():
        if abs(centre[0] / size[0] - 0.5) > _FAR_OFF_CENTRE:
            raise InputError(problem)
        note(f"{camera.name}: {problem}; unless they are cropped, calibrate it at their size")
        return camera
    note(f"{camera.name}: {problem}; that is scaled to fit, but calibrate it at their size")
    return replace(
        camera, intrinsics=np.diag([scales.mean(), scales.mean(), 1]) @ camera.intrinsics
    )


def stereo_offset(info: Any) -> Array:
    """What P adds to a point of the left camera's frame, in a stereo pair that shares it."""
    projection = np.reshape(_field(info, "p"), (3, 4))
    if not _is_valid(projection):
        return np.zeros(3)
    return np.linalg.solve(projection[:, :3], projection[:, 3])


def disagreement(camera: Camera, info: Any) -> str | None:
    """Says how a CameraInfo contradicts the rig's camera, if it does."""
    camera = camera.as_delivered
    reported = _intrinsics(info, rectified=camera.lens is None)
    if reported is None or not info.width or not info.height:
        return "its CameraInfo is not calibrated"
    if (info.width, info.height) == (camera.height, camera.width) != (info.height, info.width):
        return "its CameraInfo has width and height swapped"
    size = _size(info)
    if size != (camera.width, camera.height):
        reported, size = _delivered(info, reported)
    expected = camera.resized(*size).intrinsics
    if not np.allclose(reported, expected, atol=_TOLERANCE * size[0]):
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
