"""glibc hands a batch's large arrays back at once, and the page faults then take half of a run."""

import ctypes
import os
from contextlib import suppress
from functools import cache

_TRIM_THRESHOLD, _MMAP_THRESHOLD = -1, -3  # mallopt's parameters
_LARGEST = 32 << 20  # bytes: the most that the second may be
_KEPT = 750_000_000


def keep_memory() -> None:
    """Only for a process of our own, since it lasts."""
    with suppress(AttributeError, ValueError, OSError):  # another C library
        if os.confstr("CS_GNU_LIBC_VERSION"):
            ctypes.CDLL(None).mallopt(_MMAP_THRESHOLD, _LARGEST)
            ctypes.CDLL(None).mallopt(_TRIM_THRESHOLD, _KEPT)


@cache
def expect_large_arrays() -> None:
    """In any process: once it has freed such an array, glibc keeps up to two for the next."""
    bytes(_LARGEST - (1 << 20))
