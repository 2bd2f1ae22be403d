"""glibc hands a batch's large arrays back at once, and the page faults then take half of a run."""

import ctypes
import os
from collections.abc import Iterator
from contextlib import contextmanager, suppress

# mallopt's parameters
_TRIM_THRESHOLD = -1
_MMAP_THRESHOLD = -3
_LARGEST = 32 << 20  # bytes: the most that the second may be
_KEPT = 750_000_000
_kept = False


def keep_memory(keep: bool = True) -> None:
    """Tell glibc to keep freed memory, or to go back to what it would keep by itself."""
    global _kept
    _kept = keep
    with suppress(AttributeError, ValueError, OSError):  # another C library
        if os.confstr("CS_GNU_LIBC_VERSION") and "MALLOC_TRIM_THRESHOLD_" not in os.environ:
            ctypes.CDLL(None).mallopt(_MMAP_THRESHOLD, _LARGEST)
            ctypes.CDLL(None).mallopt(_TRIM_THRESHOLD, _KEPT if keep else 2 * _LARGEST)


@contextmanager
def keeping_memory() -> Iterator[None]:
    """Keep freed memory for the length of a run, in a process that may be the caller's."""
    if _kept:
        yield
        return
    keep_memory()
    try:
        yield
    finally:
        keep_memory(False)
        bytes(1 << 17)  # freeing so much makes glibc look for what it can hand back
