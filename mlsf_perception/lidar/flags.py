"""Selects a few of a scan's points quickly.

A loop that appends indices cannot be vectorised. So one loop without branches sets a flag for each
point, and `flagged` then collects the indices.
"""

import numpy as np

from mlsf_core.types import Array
from mlsf_perception.kernels import kernel

# The flags in one 64-bit word.
_WORD = 8


@kernel
def new_flags(count: int) -> Array:
    """`count` cleared flags, padded to a whole number of words."""
    return np.zeros((count + _WORD - 1) // _WORD * _WORD, np.uint8)


@kernel
def flagged(flags: Array) -> Array:
    """`np.flatnonzero` for use in kernels, which skips eight cleared flags at a time."""
    words, indices, count = flags.view(np.uint64), np.empty(len(flags), np.uint32), np.uint64(0)
    for word in range(len(words)):
        if words[word]:
            for byte in range(_WORD):
                indices[count] = index = np.uint64(word * _WORD + byte)
                count += flags[index]
    return indices[:count]
