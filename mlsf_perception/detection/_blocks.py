"""The passes over an image that its survey takes."""

import numpy as np

from mlsf_core.types import Array
from mlsf_perception.compiled import kernel


@kernel
def shrink(values: Array, means: Array) -> None:
    """Fills `means` with those of equal stretches of the integers `values`, which may cut one."""
    totals, total = np.empty(len(values), np.int32), 0
    for i in range(len(values)):
        totals[i], total = total, total + values[i]
    stretch, before = len(values) / len(means), 0.0
    for k in range(len(means)):
        end = (k + 1) * stretch
        last = np.uint32(min(int(end), len(values) - 1))
        until_end = totals[last] + (end - last) * values[last]
        means[k], before = (until_end - before) * (1 / stretch), until_end


@kernel
def add_steps(line: Array, lag: int, sums: Array, largest: Array) -> None:
    """Enters each pixel's difference to the one `lag` further along a line."""
    ahead = line[lag:]
    for i in range(len(ahead)):
        step = _difference(line[i], ahead[i])
        sums[i] += step
        largest[i] = max(largest[i], step)


@kernel
def block_maxima(values: Array, maxima: Array) -> None:
    """Fills `maxima` with those of equal stretches of the bytes `values`."""
    for k in range(len(maxima)):
        block = values[k * len(values) // len(maxima) : (k + 1) * len(values) // len(maxima)]
        largest = np.uint8(0)
        for i in range(len(block)):
            largest = max(largest, block[i])
        maxima[k] = largest


@kernel
def edges(cells: Array, rows: int, columns: int) -> Array:
    """For each block of a grid, the largest range of values among two by two of its cells."""
    found = np.zeros((rows, columns), np.float32)
    tall, wide = cells.shape[0] // rows, cells.shape[1] // columns
    ranges = np.zeros(cells.shape[1], np.float32)
    for row in range(len(cells)):
        own, above = cells[row], cells[max(row - 1, 0)]
        ranges[0] = max(ranges[0], abs(own[0] - above[0]))
        for i in range(len(own) - 1):
            high = max(max(own[i], own[i + 1]), max(above[i], above[i + 1]))
            low = min(min(own[i], own[i + 1]), min(above[i], above[i + 1]))
            ranges[i + 1] = max(ranges[i + 1], high - low)
        if row % tall == tall - 1:
            for i in range(len(ranges)):
                found[row // tall, i // wide] = max(found[row // tall, i // wide], ranges[i])
                ranges[i] = 0
    return found


@kernel
def row_differences(image: Array, stride: int, lag: int) -> tuple[Array, Array, Array]:
    """For each row, the mean difference of every `stride`th pixel to three others.

    They are the next in the row, the one above, and the one `lag` above. Zero without such a row.
    Green stands in for grey, of which it makes up the most.
    """
    height, width, channels = image.shape
    count, green = (width - 2) // stride + 1, channels // 2
    sampled, beside = np.empty((height, count), np.uint8), np.empty(count, np.uint8)
    along, down, far = np.zeros(height), np.zeros(height), np.zeros(height)
    for row in range(height):
        line, own = image[row].ravel()[green:], sampled[row]
        for k in range(count):
            place = np.uint64(k * stride * channels)
            own[k], beside[k] = line[place], line[place + np.uint64(channels)]
        along[row] = _mean_difference(own, beside)
        down[row] = _mean_difference(own, sampled[max(row - 1, 0)])
        far[row] = _mean_difference(own, sampled[row - lag if row >= lag else row])
    return along, down, far


@kernel
def _mean_difference(first: Array, second: Array) -> float:
    total = np.uint32(0)
    for i in range(len(first)):
        total = np.uint32(total + _difference(first[i], second[i]))
    return float(total / len(first))


@kernel
def _difference(first: np.uint8, second: np.uint8) -> np.uint8:
    return np.uint8(max(first, second) - min(first, second))
