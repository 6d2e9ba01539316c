"""How the network's grids of numbers stand for boxes. Training and inference share it.

Each cell holds four values in ReLU6's range, 0 to 6: the offset of the box's centre from the
cell's, and the log of its width and height. The fixed range keeps int8 steps at 1.4% of a size.
"""

from collections.abc import Sequence

import numpy as np

from mlsf_core.types import Array, Vector2

STRIDES = (8, 16, 32)
NEUTRAL = 3.0
OFFSET_GAIN = 0.75
SIZE_GAIN = 0.6
NEUTRAL_SIZE = 4.0
"""In strides."""
ANCHOR_GAIN = 0.4
"""Of offset and size alike, for a network with anchors."""


def cell_centres(rows: int, columns: int, stride: int) -> Array:
    """(rows * columns, 2) pixels, row by row."""
    return (np.mgrid[:columns, :rows].T.reshape(-1, 2) + 0.5) * stride


def decode_boxes(values: Array, centres: Array, stride: Array | float) -> Array:
    middles = centres + (values[:, :2] - NEUTRAL) * (OFFSET_GAIN * stride)
    halves = np.exp((values[:, 2:] - NEUTRAL) * SIZE_GAIN) * (NEUTRAL_SIZE / 2 * stride)
    return np.concatenate([middles - halves, middles + halves], axis=1)


def anchor_grid(size: tuple[int, int], stride: int, shapes: Sequence[Vector2]) -> Array:
    """A level's anchors as centre and size, (rows * columns * shapes, 4)."""
    rows, columns = (-(-side // stride) for side in size[::-1])
    centres = cell_centres(rows, columns, 1) * np.divide(size, (columns, rows))
    return np.hstack([centres.repeat(len(shapes), axis=0), np.tile(shapes, (len(centres), 1))])


def encode_anchored(boxes: Array, anchors: Array) -> Array:
    offsets = ((boxes[:, :2] + boxes[:, 2:]) / 2 - anchors[:, :2]) / anchors[:, 2:]
    growth = np.log((boxes[:, 2:] - boxes[:, :2]) / anchors[:, 2:])
    return (np.hstack([offsets, growth]) / ANCHOR_GAIN + NEUTRAL).clip(0, 2 * NEUTRAL)


def decode_anchored(values: Array, anchors: Array) -> Array:
    middles = anchors[:, :2] + (values[:, :2] - NEUTRAL) * ANCHOR_GAIN * anchors[:, 2:]
    sizes = np.exp((values[:, 2:] - NEUTRAL) * ANCHOR_GAIN) * anchors[:, 2:]
    return np.hstack([middles - sizes / 2, middles + sizes / 2])
