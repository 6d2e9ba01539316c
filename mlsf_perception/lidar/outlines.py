"""Rectangles on the ground that hug the clusters: fit, cut what fits badly, and fit again."""

import numpy as np

from mlsf_core.types import Array
from mlsf_perception.compiled import kernel
from mlsf_perception.lidar.cuts import WHOLE, choose_cuts
from mlsf_perception.lidar.l_shape import fit_rectangles


def fit_outlines(points: Array, labels: Array, split: bool) -> tuple[Array, Array]:
    """Rows of x, y, length, width and yaw, and each point's row (negative for noise)."""
    owners, outlines, count = np.full(len(labels), -1), np.empty((len(labels), 5)), 0
    (members, starts), are_pieces = _group(labels), False
    while len(members) or not are_pieces:
        rectangles, along, across = fit_rectangles(points, members, starts)
        if split:
            pieces = choose_cuts(rectangles, along, across, starts, are_pieces)
        else:
            pieces = np.full(len(members), WHOLE, np.int8)
        members, starts, count = _settle(
            members, starts, rectangles, pieces, owners, outlines, count
        )
        are_pieces = True
    return outlines[:count], owners


@kernel
def _group(labels: Array) -> tuple[Array, Array]:
    """The indices of the clustered points by cluster, and where each cluster starts and ends."""
    places = np.zeros(len(labels), np.uint32)
    for label in labels:
        if label >= 0:
            places[label] += 1
    starts, count = np.zeros(len(labels) + 1, np.uint32), 0
    for label in range(len(places)):
        if places[label]:
            starts[count + 1], places[label] = starts[count] + places[label], starts[count]
            count += 1
    members = np.empty(starts[count], np.uint32)
    for i, label in enumerate(labels):
        if label >= 0:
            members[places[label]] = i
            places[label] += 1
    return members, starts[: count + 1]


@kernel
def _settle(
    members: Array,
    starts: Array,
    rectangles: Array,
    pieces: Array,
    owners: Array,
    outlines: Array,
    row: int,
) -> tuple[Array, Array, int]:
    """Enters whole groups from `row` on. Returns the others' pieces, and the next free row."""
    rest, rest_starts = np.empty(len(members), np.uint32), np.zeros(2 * len(starts), np.uint32)
    size = count = 0
    for k in range(len(rectangles)):
        if pieces[starts[k]] == WHOLE:
            for column in range(5):
                outlines[row, column] = rectangles[k, column]
            for j in range(starts[k], starts[k + 1]):
                owners[members[j]] = row
            row += 1
            continue
        for piece in range(2):
            for j in range(starts[k], starts[k + 1]):
                if pieces[j] == piece:
                    rest[size] = members[j]
                    size += 1
            count += 1
            rest_starts[count] = size
    return rest[:size], rest_starts[: count + 1], row
