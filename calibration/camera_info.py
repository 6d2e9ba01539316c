"""Reads a camera's intrinsics from its CameraInfo, allowing for the usual mistakes of drivers."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from calibration.camera import Camera, lens_from_driver
from mlsf_core.errors import InputError
from mlsf_core.types import Array

# Intrinsics agree within this share of the image's width. On a KITTI image that is a degree.
_TOLERANCE = 0.01
# A normal principal point is within these shares of the width and the height from the centre. The
# second is larger, since the sky or the bonnet is often cropped off.
_MAX_OFF_CENTRE = np.array([0.15, 0.35])
# A camera is refused if its principal point is further aside than this share of the width, since
# its labels would go to the wrong objects.
_REFUSED_OFF_CENTRE = 0.22
# A calibration is taken to be for another resolution if the horizontal and the vertical scale that
# would centre its principal point agree within this ratio.
_MAX_SCALE_RATIO = 1.12


def camera_from_info(
    name: str, info: Any, size: tuple[int, int], rectified: bool, note: Callable[[str], None]
) -> Camera:
    """The camera that delivers images of `size`, with an identity pose.

    `note` is told about each flaw of the CameraInfo that had to be worked around.
    """
    intrinsics = _intrinsics(info, rectified)
    if intrinsics is None:
        raise InputError("its CameraInfo is not calibrated: K and P are zero")
    if not all(map(_is_valid, _matrices(info))):
        note(f"{name}: its CameraInfo's K or P is zero, so the other is used")
    stated_size = _size(info)
    if stated_size == size[::-1] != size:
        note(f"{name}: its CameraInfo has width and height swapped")
    if stated_size not in (size, size[::-1]):
        intrinsics, stated_size = _apply_roi_and_binning(info, intrinsics)
    if stated_size == size[::-1] or not all(stated_size) or _is_cropped(stated_size, size):
        stated_size = size
    lens = None if rectified else lens_from_driver(info.distortion_model, _field(info, "d"))
    camera = Camera(name, *stated_size, intrinsics, np.eye(4), lens).resized(*size)
    is_roi = _has_roi(info) and _size(info) != size
    return camera if is_roi else _check_principal_point(camera, note)


def stereo_offset(info: Any) -> Array:
    """The translation in P, which offsets one camera of a stereo pair from their shared frame."""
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
        reported, size = _apply_roi_and_binning(info, reported)
    expected = camera.resized(*size).intrinsics
    if not np.allclose(reported, expected, atol=_TOLERANCE * size[0]):
        return (
            f"its CameraInfo ({_describe(reported)}) differs from the rig ({_describe(expected)})"
        )
    return None


def _has_roi(info: Any) -> bool:
    roi = getattr(info, "roi", None)
    return bool(roi and roi.width and roi.height and (roi.width, roi.height) != _size(info))


def _size(info: Any) -> tuple[int, int]:
    return int(info.width), int(info.height)


def _apply_roi_and_binning(info: Any, intrinsics: Array) -> tuple[Array, tuple[int, int]]:
    """The intrinsics and size of the delivered image. A CameraInfo states the whole sensor's."""
    (width, height), window = _size(info), np.eye(3)
    if _has_roi(info):
        width, height = int(info.roi.width), int(info.roi.height)
        window[:2, 2] = -int(info.roi.x_offset), -int(info.roi.y_offset)
    across, down = (int(getattr(info, f"binning_{axis}", 0)) or 1 for axis in "xy")
    binning = np.diag([1 / across, 1 / down, 1])
    return binning @ window @ intrinsics, (width // across, height // down)


def _check_principal_point(camera: Camera, note: Callable[[str], None]) -> Camera:
    """Rescales, notes or refuses a calibration whose principal point is far off centre.

    A driver that is set to another resolution often keeps publishing the old calibration.
    """
    size, centre = np.array([camera.width, camera.height]), camera.intrinsics[:2, 2]
    if (np.abs(centre / size - 0.5) < _MAX_OFF_CENTRE).all():
        return camera
    problem = (
        f"its CameraInfo's principal point ({centre[0]:.0f}, {centre[1]:.0f}) is far from the "
        f"centre of its {camera.width}x{camera.height} images, as in a stale calibration "
        f"for about {2 * centre[0]:.0f}x{2 * centre[1]:.0f}"
    )
    scales = size / 2 / np.maximum(centre, 1)
    if scales.max() > _MAX_SCALE_RATIO * scales.min():
        if abs(centre[0] / size[0] - 0.5) > _REFUSED_OFF_CENTRE:
            raise InputError(problem)
        note(f"{camera.name}: {problem}; unless they are cropped, calibrate it at their size")
        return camera
    note(f"{camera.name}: {problem}; that is scaled to fit, but calibrate it at their size")
    return replace(
        camera, intrinsics=np.diag([scales.mean(), scales.mean(), 1]) @ camera.intrinsics
    )


def _intrinsics(info: Any, rectified: bool) -> Array | None:
    """The intrinsics from P for a rectified image and from K for a raw one.

    Drivers may leave either at zero, and then the other is used.
    """
    return next(filter(_is_valid, _matrices(info)[:: 1 if rectified else -1]), None)


def _matrices(info: Any) -> tuple[Array, Array]:
    return np.reshape(_field(info, "p"), (3, 4))[:, :3], np.reshape(_field(info, "k"), (3, 3))


def _field(info: Any, name: str) -> Any:
    return getattr(info, name if hasattr(info, name) else name.upper())  # capitals in ROS 1


def _is_valid(matrix: Array) -> bool:
    return bool(np.isfinite(matrix).all() and (matrix.diagonal() > 0).all())


def _is_cropped(stated_size: tuple[int, int], size: tuple[int, int]) -> bool:
    """Whether the aspect ratios differ, so that the image is cropped and not scaled.

    The stated size is then taken to be the sensor's, and the matrix to be the image's.
    """
    return abs(stated_size[0] / size[0] * size[1] / stated_size[1] - 1) > 3 * _TOLERANCE


def _describe(matrix: Any) -> str:
    return f"focal length {matrix[0, 0]:.0f}, centre {matrix[0, 2]:.0f}, {matrix[1, 2]:.0f}"
