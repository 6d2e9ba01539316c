"""Suits glibc's allocator to a process that handles a few large messages at a time."""

import ctypes

_TRIM_THRESHOLD, _MMAP_THRESHOLD, _ARENA_MAX = -1, -3, -8
_LARGEST_MESSAGE = 32 << 20
_FRAME = 12 << 20


def reuse_memory() -> None:
    """Must come before the first thread. Does nothing under another C library.

    By default each cloud's memory is given back and faulted in again, which takes longer than
    clustering it, and each thread keeps a heap of its own.
    """
    if mallopt := getattr(ctypes.CDLL(None), "mallopt", None):
        mallopt(_MMAP_THRESHOLD, _LARGEST_MESSAGE)
        mallopt(_TRIM_THRESHOLD, 2 * _LARGEST_MESSAGE)
        mallopt(_ARENA_MAX, 1)


def reserve_memory() -> None:
    """Faults in what a frame needs, so that the first one does not wait for it."""
    bytearray(b"\1") * _FRAME
