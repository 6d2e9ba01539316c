"""Measures an image block by block, for the fault monitor. Most measures skip rows or columns."""

import cv2
import numpy as np

from mlsf_core.types import Array, ImageSurvey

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
    grey = _grey(image)
    lines = grey[_spread(len(grey), GRID[0] * _LINES_PER_BLOCK)]
    fine, coarse = (cv2.absdiff(lines[:, lag:], lines[:, :-lag]) for lag in (1, _EDGE_SPAN))
    steps = fine.reshape(GRID[0], _LINES_PER_BLOCK, -1).sum(axis=1, dtype=np.uint16)
    strips = lines.reshape(GRID[0] * _CELLS_PER_BLOCK[0], 2, -1)
    halves = cv2.addWeighted(strips[:, 0], 0.5, strips[:, 1], 0.5, 0, dtype=cv2.CV_32F)
    cells = _shrunk(halves, np.multiply(GRID, _CELLS_PER_BLOCK))
    grain = _shrunk(steps, GRID) / _LINES_PER_BLOCK
    return ImageSurvey(
        brightness=_shrunk(cells, GRID),
        contrast=_block_max(_edges(cells)),
        sharpness=_sharpness(_block_max(fine), _block_max(coarse), float(grain.min())),
        grain=grain,
        disorder=np.repeat(_shrunk(_broken_rows(grey)[:, None], (GRID[0], 1)), GRID[1], axis=1),
        cell_size=_cell_size(steps.sum(axis=0, dtype=np.float32)) / grey.shape[1],
    )


def _grey(image: Array) -> Array:
    grey = cv2.cvtColor(image, cv2.COLOR_RGB2GRAY)
    height, width = grey.shape
    factor = -(-width // _WIDEST)
    size = (max(width // factor, _SAMPLED_COLUMNS), max(height // factor, 2 * _ROW_WINDOW))
    return grey if size == (width, height) else cv2.resize(grey, size, interpolation=cv2.INTER_AREA)


def _spread(length: int, count: int) -> Array:
    return ((np.arange(count) + 0.5) * length / count).astype(np.intp)


def _shrunk(values: Array, shape: Array | tuple[int, int]) -> Array:
    size = (int(shape[1]), int(shape[0]))
    return cv2.resize(values.astype(np.float32, copy=False), size, interpolation=cv2.INTER_AREA)


def _block_max(values: Array) -> Array:
    bands = values.reshape(GRID[0], -1, values.shape[1]).max(axis=1)
    starts = np.arange(GRID[1]) * values.shape[1] // GRID[1]
    return np.maximum.reduceat(bands, starts, axis=1).astype(np.float32)


def _edges(cells: Array) -> Array:
    """Between averaged cells, so that the sensor's noise does not pass for detail."""
    return cv2.morphologyEx(cells, cv2.MORPH_GRADIENT, np.ones((2, 2), np.uint8))


def _sharpness(fine: Array, coarse: Array, noise: float) -> Array:
    """Noise alone would make a soft edge look sharp, so its likely peak is taken off."""
    step, edge = (np.maximum(each - np.float32(_NOISE_PEAK * noise), 0) for each in (fine, coarse))
    return np.divide(step, edge, out=np.full_like(step, np.nan), where=edge >= _LEAST_EDGE)


def _cell_size(steps: Array) -> float:
    """`steps` is the summed difference of each column to the next."""
    isolated = np.minimum(steps[1:], steps[:-1]).sum() < _ISOLATED_STEPS * steps.sum()
    beside = np.maximum(steps[:-2], steps[2:])
    borders = np.flatnonzero((steps[1:-1] > 2 * beside) & (steps[1:-1] > steps.mean()))
    if not isolated or len(borders) < _FEWEST_STEPS:
        return 0.0
    return float(np.median(np.diff(borders)))


def _broken_rows(grey: Array) -> Array:
    """For each row but the first, whether it was shuffled singly or begins a shuffled slice."""
    stride = grey.shape[1] // _SAMPLED_COLUMNS
    left, right = (np.ascontiguousarray(part[:, ::stride]) for part in (grey[:, :-1], grey[:, 1:]))
    along, down = _row_difference(left, right)[1:], _row_difference(left[1:], left[:-1])
    far = _padded(_row_difference(left[_ROW_LAG:], left[:-_ROW_LAG]), _ROW_LAG // 2)
    usual = [cv2.blur(rows, (1, _ROW_WINDOW)).ravel() for rows in (along, down, far)]
    shuffled = (usual[1] > _SHUFFLED * usual[2]) & (usual[1] > _BREAK * usual[0] + _LEAST_BREAK)
    padded = _padded(down, 1)
    seam = down > _BREAK * np.maximum(padded[:-2], padded[2:]) + _LEAST_BREAK
    return np.asarray(shuffled | seam)


def _padded(values: Array, width: int) -> Array:
    """With both ends repeated. `np.pad` takes ten times as long."""
    return values.take(np.arange(-width, len(values) + width), mode="clip")


def _row_difference(first: Array, second: Array) -> Array:
    sums = cv2.reduce(cv2.absdiff(first, second), 1, cv2.REDUCE_SUM, dtype=cv2.CV_32S)
    return np.asarray(sums.ravel() / first.shape[1])
