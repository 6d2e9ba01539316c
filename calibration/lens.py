"""Lens distortion. Images are rectified on arrival, so that no point is ever distorted."""

from collections.abc import Iterable
from typing import Literal

import numpy as np
from pydantic import model_validator

from mlsf_core.settings import Settings, parse
from mlsf_core.types import Array

_COUNTS = {"plumb_bob": (4, 5), "rational_polynomial": (8, 12, 14), "equidistant": (4,)}
# As OpenCV, Kalibr and some drivers call them.
_ALIASES = {
    **dict.fromkeys(["", "radtan", "brown_conrady"], "plumb_bob"),
    **dict.fromkeys(["fisheye", "equi", "kannala_brandt"], "equidistant"),
}
_NOWHERE = -10.0


class Lens(Settings):
    """As in a CameraInfo."""

    model: Literal["plumb_bob", "rational_polynomial", "equidistant"] = "plumb_bob"
    coefficients: tuple[float, ...]

    @model_validator(mode="after")
    def _count_fits_model(self) -> "Lens":
        if len(self.coefficients) not in _COUNTS[self.model]:
            counts = " or ".join(map(str, _COUNTS[self.model]))
            raise ValueError(f"{self.model} needs {counts} coefficients")
        return self

    def maps(self, intrinsics: Array, size: tuple[int, int]) -> tuple[Array, Array]:
        """For `cv2.remap`, into a pinhole image with the same intrinsics and size."""
        import cv2  # a node that only reads the rig is spared its memory

        library = cv2.fisheye if self.model == "equidistant" else cv2
        x, y = library.initUndistortRectifyMap(
            intrinsics, np.array(self.coefficients), np.eye(3), intrinsics, size, cv2.CV_32FC1
        )
        # Past the field that it was fitted on, a polynomial folds back into the image.
        folded = np.gradient(x, axis=1) * np.gradient(y, axis=0) <= (
            np.gradient(x, axis=0) * np.gradient(y, axis=1)
        )
        if folded.any():
            rows, columns = np.indices(x.shape, dtype=np.float32)
            (fx, _, cx), (_, fy, cy) = intrinsics[:2]
            off_axis = np.hypot((columns - cx) / fx, (rows - cy) / fy)
            x[off_axis >= off_axis[folded].min()] = _NOWHERE
        first, second = cv2.convertMaps(x, y, cv2.CV_16SC2)
        return first, second


def lens_of(model: str, coefficients: Iterable[float]) -> Lens | None:
    """As a driver reports it: with zeros added or left off at the end. None without distortion."""
    values = [float(value) for value in coefficients]
    used = len(np.trim_zeros(values, "b"))
    if not used:
        return None
    model = _ALIASES.get(model.lower(), model.lower())
    if model == "plumb_bob" and used > max(_COUNTS[model]):  # OpenCV's order is the same in both
        model = "rational_polynomial"
    fitting = [count for count in _COUNTS.get(model, ()) if count >= used]
    if fitting and len(values) not in fitting:
        values = values[:used] + [0.0] * (fitting[0] - used)
    return parse(Lens, {"model": model, "coefficients": values}, "its lens")
