"""The loops that turn a scan into the pixels of a depth map."""

import numpy as np

from mlsf_core.types import Array, Scan
from mlsf_perception._flags import flagged, new_flags
from mlsf_perception.compiled import kernel


@kernel
def in_view(scan: Scan, projection: Array, width: int, height: int, near_plane: float) -> Array:
    """(5, N): the column, row, depth, z and reflectance of the points that lie in the image."""
    # The sides are taken a pixel wider, which allows for single precision.
    sides = projection[0] + projection[2], (width + 1) * projection[2] - projection[0]
    near = _between(scan.ravel(), sides[0].astype(np.float32), sides[1].astype(np.float32))
    seen, count = np.empty((5, len(near)), np.float32), 0
    across, down, ahead = _four(projection[0]), _four(projection[1]), _four(projection[2])
    for index in near:
        x, y, z = scan[index, 0], scan[index, 1], scan[index, 2]
        depth = ahead[0] * x + ahead[1] * y + ahead[2] * z + ahead[3]
        v = down[0] * x + down[1] * y + down[2] * z + down[3]
        if 0 <= v < height * depth and depth > near_plane:
            u = across[0] * x + across[1] * y + across[2] * z + across[3]
            if 0 <= u < width * depth:
                k, count = np.uint32(count), count + 1
                seen[0, k], seen[1, k], seen[2, k] = u / depth, v / depth, depth
                seen[3, k], seen[4, k] = z, scan[index, 3]
    return seen[:, :count]


@kernel
def _between(values: Array, left: Array, right: Array) -> Array:
    """The indices of the points on the positive side of two planes. It is vectorised."""
    flags, (a, b, c, d), (e, f, g, h) = (new_flags(len(values) // 4), _four(left), _four(right))
    for i in range(len(values) // 4):
        x, y, z, reflectance = (
            values[4 * i],
            values[4 * i + 1],
            values[4 * i + 2],
            values[4 * i + 3],
        )
        is_between = (a * x + b * y + c * z > -d) & (e * x + f * y + g * z > -h)
        # Arm loads four points at once only if all four of their values are used.
        flags[i] = is_between | (reflectance < 0)
    return flagged(flags)


@kernel
def _four(row: Array) -> tuple[float, float, float, float]:
    """As a tuple, which stays in registers."""
    return row[0], row[1], row[2], row[3]


@kernel
def levels(values: Array, low: float, high: float, lowest: float) -> Array:
    """From `lowest` at `low` and below, to 255 at `high` and above."""
    start, gain = np.float32(lowest), np.float32((255 - lowest) / (high - low))
    found = np.empty(len(values), np.float32)
    for i in range(len(values)):
        level = start + (values[i] - np.float32(low)) * gain
        found[i] = min(level, np.float32(255)) if level > start else start
    return found


@kernel
def quantised(values: Array, steps: Array, guesses: Array) -> Array:
    """How many of the ascending `steps` lie at or below each float32, as float32.

    `guesses` has that count for the upper half of a float's bits, and is at most one short.
    """
    bits, counts = values.view(np.uint32), np.empty(len(values), np.float32)
    for i in range(len(values)):
        guess = guesses[bits[i] >> np.uint32(16)]
        counts[i] = guess + np.uint8(values[i] >= steps[guess])
    return counts


@kernel
def paint(
    us: Array, vs: Array, zoom: float, channels: tuple[Array, Array, Array], width: int, height: int
) -> Array:
    """Each pixel's point that is highest in the first channel. Channels run from 0 to 255."""
    # With that channel in the top byte, a pixel's maximum is that point, whole.
    colours, (first, second, third) = np.empty(len(us), np.int32), channels
    for i in range(len(us)):
        high, middle = np.int32(np.rint(first[i])), np.int32(np.rint(second[i]))
        colours[i] = high << 16 | middle << 8 | np.int32(np.rint(third[i]))
    packed = np.zeros((height + 1, width + 1), np.int32)  # with an empty row above, and column left
    for i in range(len(us)):
        u, v = us[i] * zoom, vs[i] * zoom
        if 0 <= u < width and 0 <= v < height:
            row, column = np.uint64(v) + np.uint64(1), np.uint64(u) + np.uint64(1)
            packed[row, column] = max(packed[row, column], colours[i])
    canvas = np.empty((height, 3 * width), np.uint8)
    for line in range(height):
        _fill_gaps(packed[line], packed[line + 1], canvas[line])
    return canvas.reshape(height, width, 3)


@kernel
def _fill_gaps(above: Array, own: Array, pixels: Array) -> None:
    """Returns are a pixel or two apart: an empty pixel takes the one to its left, else above."""
    for i in range(len(pixels) // 3):
        here, left, up, corner = own[i + 1], own[i], above[i + 1], above[i]
        near, far = np.int32(here | left * (here == 0)), np.int32(up | corner * (up == 0))
        value = np.int32(near | far * (near == 0))
        pixels[3 * i], pixels[3 * i + 1], pixels[3 * i + 2] = value >> 16, value >> 8, value
