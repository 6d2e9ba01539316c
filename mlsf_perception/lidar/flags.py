"""Picks a few of a scan's points: a vectorised loop flags them, and this finds the flags."""

import numpy as np

from mlsf_core.types import Array
from mlsf_perception.kernels import kernel

_WORD = 8


@kernel
def new_flags(count: int) -> Array:
    """Cleared, and padded to whole words."""
    return np.zeros((count + _WORD - 1) // _WORD * _WORD, np.uint8)


@kernel
def flagged(flags: Array) -> Array:
    """`np.flatnonzero`, but it passes over eight cleared flags at once."""
    words, indices, count = flags.view(np.uint64), np.empty(len(flags), np.uint32), np.uint64(0)
    for word in range(len(words)):
        if words[word]:
            for byte in range(_WORD):
                indices[count] = index = np.uint64(word * _WORD + byte)
                count += flags[index]
    return indices[:count]
