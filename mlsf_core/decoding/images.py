"""Decodes images to 8-bit RGB.

OpenCV is imported by the encodings that need it, so that a node without images is spared it.
"""

import re
from contextlib import suppress
from io import BytesIO
from typing import Any

import numpy as np

from mlsf_core import limits
from mlsf_core.errors import InputError
from mlsf_core.types import Array

# OpenCV's own type names say nothing of colour; its habit is BGR.
_ALIASES = {
    f"{bits}uc{channels}": f"{colours}{bits}"
    for bits in (8, 16)
    for channels, colours in ((1, "mono"), (3, "bgr"), (4, "bgra"))
}
_DEEP = re.compile(r"(mono|bayer_[rgb]{4}|rgba?|bgra?)(10|12|14|16)")
_BAYER = re.compile(r"bayer_(rggb|bggr|gbrg|grbg)")
_VIDEO = re.compile(r"(?i)[hx]\.?26[45]|hevc|av1|vp[89]")
_SEMI_PLANAR = ("nv12", "nv21")
_SENSOR_BITS = (10, 12, 14, 16)


def decode_image(message: Any) -> Array:
    """An Image of any usual encoding, or a CompressedImage, as RGB."""
    data = np.frombuffer(message.data, dtype=np.uint8)
    if not hasattr(message, "encoding"):
        return _decode_compressed(data, message.format)
    limits.PIXELS.check(message.width * message.height)
    encoding = _ALIASES.get(message.encoding.lower(), message.encoding.lower())
    if encoding == "rgb8":
        return _unpad(message, data, "uint8", 3)
    import cv2
    from rosbags.image.image import ImageError, convert_color, to_cvtype

    try:
        if encoding in _SEMI_PLANAR:
            padded = convert_color(_planes(message, data), encoding, "rgb8")
            return np.ascontiguousarray(padded[: message.height, : message.width])
        if deep := _DEEP.fullmatch(encoding):
            encoding = f"{deep[1]}8"
            counts = _unpad(message, data, "uint16", to_cvtype(encoding)[3])
            pixels = _eight_bits(counts, stated=0 if deep[2] == "16" else int(deep[2]))
        else:
            pixels = _unpad(message, data, *to_cvtype(encoding)[2:])
        return convert_color(pixels, encoding, "rgb8")
    except ImageError as error:
        raise InputError(f"the image encoding '{message.encoding}' is not supported") from error
    except cv2.error as error:
        raise InputError(f"{_described(message)} is malformed") from error


def decompress(data: Array, grey: str = "mono8") -> Array | None:
    """A PNG, JPEG or the like as RGB, or None if it is unreadable.

    `grey` is the encoding of a file with one channel, which may be a Bayer mosaic.
    """
    import cv2
    import PIL.Image
    from rosbags.image.image import convert_color

    # A small file can hold a huge image, and OpenCV tells the size only once it has decoded it.
    try:
        with suppress(OSError, ValueError), PIL.Image.open(BytesIO(data.data)) as header:
            limits.PIXELS.check(header.width * header.height)
    except PIL.Image.DecompressionBombError as error:
        raise InputError(f"more {limits.PIXELS.of} than {limits.PIXELS.most:,}") from error
    pixels = cv2.imdecode(data, cv2.IMREAD_ANYCOLOR | cv2.IMREAD_ANYDEPTH) if data.size else None
    if pixels is None or pixels.dtype not in (np.uint8, np.uint16):
        return None
    if pixels.dtype == np.uint16:
        pixels = _eight_bits(pixels)
    return convert_color(pixels, grey if pixels.ndim == 2 else "bgr8", "rgb8")


def _decode_compressed(data: Array, form: str) -> Array:
    """image_transport puts the raw encoding first, as in "bayer_rggb8; png compressed"."""
    bayer = _BAYER.match(form)
    if (pixels := decompress(data, f"{bayer[0]}8" if bayer else "mono8")) is not None:
        return pixels
    if _VIDEO.search(form):
        raise InputError(
            f"the format '{form}' is a video stream, which is not decoded; "
            "republish it as raw or JPEG images"
        )
    raise InputError(f"a compressed image ('{form}') is unreadable")


def _eight_bits(counts: Array, stated: int = 0) -> Array:
    """Drivers put 10, 12 or 14 bits into the low end of 16, so the brightest pixel has to tell."""
    needed = max(int(counts.max()).bit_length(), stated)
    bits = next(bits for bits in _SENSOR_BITS if bits >= needed)
    return (counts >> (bits - 8)).astype(np.uint8)


def _planes(message: Any, data: Array) -> Array:
    """NV12's rows of luma, and under them half as many of chroma, with any padding."""
    height, stride = message.height, message.step or message.width
    rows = height * 3 // 2
    if data.size == height * stride and 2 * stride >= 3 * message.width:
        stride = stride * 2 // 3  # the driver has counted the chroma into the step
    elif data.size == height * stride and height % 3 == 0:
        rows = height  # or into the height
    elif stride and data.size % (3 * stride) == 0:
        rows = max(rows, data.size // stride)  # hardware pads both planes, as 1080 rows to 1088
    if not 0 < message.width <= stride or not 0 < rows * stride <= data.size:
        raise _misfit(message, data)
    return data[: rows * stride].reshape(rows, stride)


def _unpad(message: Any, data: Array, type_name: str, channels: int) -> Array:
    dtype = np.dtype(type_name).newbyteorder(">" if message.is_bigendian else "<")
    row_bytes = message.width * channels * dtype.itemsize
    step = message.step or row_bytes
    if not 0 < row_bytes <= step or not 0 < message.height * step <= data.size:
        raise _misfit(message, data)
    rows = data[: message.height * step].reshape(message.height, step)[:, :row_bytes]
    pixels = np.ascontiguousarray(rows).view(dtype).astype(type_name, copy=False)
    return pixels.reshape(message.height, message.width, channels)


def _misfit(message: Any, data: Array) -> InputError:
    rows = f"rows of {message.step} bytes"
    return InputError(f"{_described(message)} with {rows} does not fit its {data.size} bytes")


def _described(message: Any) -> str:
    return f"a {message.width}x{message.height} {message.encoding} image"
