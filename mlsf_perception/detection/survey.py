"""Measures an image block by block, for the fault monitor. Most measures skip rows or columns."""

from functools import lru_cache

import cv2
import numpy as np

from mlsf_core.types import Array, ImageSurvey
from mlsf_perception.kernels import kernel, kernel_input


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


GRID = (8, 16)
"""Rows and columns of blocks."""

# Wider images are shrunk, so that neither the cost nor the measures depend on the resolution.
_WIDEST = 1600
_CELLS_PER_BLOCK = (6, 10)
_LINES_PER_BLOCK = 2 * _CELLS_PER_BLOCK[0]
_SAMPLED_COLUMNS = 160
# An edge in focus is crossed well within this many pixels.
_EDGE_SPAN = 8
_LEAST_EDGE, _NOISE_PEAK = 14.0, 2.0
# In order, rows differ more the farther apart they are. Shuffled, neighbours are as unlike as any.
_ROW_LAG, _ROW_WINDOW, _SHUFFLED = 5, 9, 0.8
# A break between rows is this many times the difference along them, or between the rows beside it.
_BREAK = 2.5
_LEAST_BREAK = 2.0
# Under this share of each column's step goes on in the next column only if no lens made the steps.
_ISOLATED_STEPS = 0.35
_FEWEST_STEPS = 6


def survey(image: Array) -> ImageSurvey:
    image = _of_usual_size(image)
    cells, steps, grain, fine, coarse = _along_lines(_grey_lines(image))
    return ImageSurvey(
        brightness=_block_means(cells),
        contrast=edges(cells, *GRID),  # of cells, so that noise does not pass for detail
        sharpness=_sharpness(fine, coarse, grain),
        grain=grain,
        disorder=_disorder(image),
        cell_size=_cell_size(steps) / image.shape[1],
    )


def _of_usual_size(image: Array) -> Array:
    """With three channels, or with one grey one if it had to be resized."""
    height, width = image.shape[:2]
    factor = -(-width // _WIDEST)
    size = (max(width // factor, _SAMPLED_COLUMNS), max(height // factor, 2 * _ROW_WINDOW))
    if size != (width, height):
        grey = cv2.cvtColor(image, cv2.COLOR_RGB2GRAY)
        image = cv2.resize(grey, size, interpolation=cv2.INTER_AREA)[..., None]
    return kernel_input(image, np.uint8)


def _grey_lines(image: Array) -> Array:
    lines = image.take(_spread(len(image), GRID[0] * _LINES_PER_BLOCK), axis=0)
    return lines[..., 0] if lines.shape[2] == 1 else cv2.cvtColor(lines, cv2.COLOR_RGB2GRAY)


@lru_cache
def _spread(length: int, count: int) -> Array:
    return ((np.arange(count) + 0.5) * length / count).astype(np.intp)


@kernel
def _along_lines(lines: Array) -> tuple[Array, Array, Array, Array, Array]:
    """The cells' grey levels, and each column's summed step to the next.

    Then for each block its mean step, its largest step, and its largest over an edge's span.
    """
    width, (rows, columns) = lines.shape[1], GRID
    cells = np.empty((rows * _CELLS_PER_BLOCK[0], columns * _CELLS_PER_BLOCK[1]), np.float32)
    grain, fine, coarse = np.empty((3, rows, columns), np.float32)
    all_steps, pair = np.zeros(width - 1, np.float32), np.empty(width, np.uint16)
    for row in range(rows):
        sums, largest = np.zeros((2, width), np.uint16), np.zeros((2, width), np.uint8)
        for cell in range(row * _CELLS_PER_BLOCK[0], (row + 1) * _CELLS_PER_BLOCK[0]):
            upper, lower = lines[2 * cell], lines[2 * cell + 1]
            for line in (upper, lower):
                add_steps(line, 1, sums[0], largest[0])
                add_steps(line, _EDGE_SPAN, sums[1], largest[1])
            for i in range(width):
                pair[i] = upper[i] + lower[i]
            shrink(pair, cells[cell])
        shrink(sums[0, :-1], grain[row])
        block_maxima(largest[0, :-1], fine[row])
        block_maxima(largest[1, :-_EDGE_SPAN], coarse[row])
        for i in range(width - 1):
            all_steps[i] += np.float32(sums[0, i])
    return cells * np.float32(0.5), all_steps, grain / np.float32(_LINES_PER_BLOCK), fine, coarse


@kernel
def _block_means(cells: Array) -> Array:
    means, (tall, wide) = np.empty(GRID, np.float32), _CELLS_PER_BLOCK
    for row, column in np.ndindex(*GRID):
        total = 0.0
        for i in range(tall):
            for j in range(wide):
                total += cells[row * tall + i, column * wide + j]
        means[row, column] = total / (tall * wide)
    return means


@kernel
def _sharpness(fine: Array, coarse: Array, grain: Array) -> Array:
    """Noise alone would make a soft edge look sharp, so its likely peak is taken off."""
    noise, sharpness = np.float32(_NOISE_PEAK * grain.min()), np.empty(GRID, np.float32)
    for block in np.ndindex(*GRID):
        step, edge = np.maximum(fine[block] - noise, np.float32(0)), coarse[block] - noise
        sharpness[block] = step / edge if edge >= _LEAST_EDGE else np.nan
    return sharpness


def _cell_size(steps: Array) -> float:
    """`steps` is the summed difference of each column to the next."""
    if not _are_isolated(steps):
        return 0.0
    beside = np.maximum(steps[:-2], steps[2:])
    borders = np.flatnonzero((steps[1:-1] > 2 * beside) & (steps[1:-1] > steps.mean()))
    return float(np.median(np.diff(borders))) if len(borders) >= _FEWEST_STEPS else 0.0


@kernel
def _are_isolated(steps: Array) -> bool:
    total, going_on = float(steps[0]), 0.0
    for i in range(len(steps) - 1):
        total, going_on = total + steps[i + 1], going_on + min(steps[i], steps[i + 1])
    return going_on < _ISOLATED_STEPS * total


@kernel
def _disorder(image: Array) -> Array:
    """The share of each block's rows that were shuffled singly, or begin a shuffled slice."""
    along, down, far = row_differences(image, image.shape[1] // _SAMPLED_COLUMNS, _ROW_LAG)
    last, broken = len(image) - 1, np.empty(len(image) - 1, np.uint16)
    for row in range(1, last + 1):
        all_along = all_down = all_far = 0.0
        for near in range(row - _ROW_WINDOW // 2, row + _ROW_WINDOW // 2 + 1):
            mirrored = last - abs(last - 1 - abs(near - 1))
            all_along, all_down = all_along + along[mirrored], all_down + down[mirrored]
            all_far += far[min(max(mirrored + _ROW_LAG // 2, _ROW_LAG), last)]
        least = _BREAK * all_along + _LEAST_BREAK * _ROW_WINDOW
        shuffled = all_down > max(_SHUFFLED * all_far, least)
        beside = max(down[max(row - 1, 1)], down[min(row + 1, last)])
        broken[row - 1] = shuffled or down[row] > _BREAK * beside + _LEAST_BREAK
    shares, disorder = np.empty(GRID[0], np.float32), np.empty(GRID, np.float32)
    shrink(broken, shares)
    for row, column in np.ndindex(*GRID):
        disorder[row, column] = shares[row]
    return disorder
