"""How every kernel is compiled."""

from collections.abc import Callable
from typing import Any, TypeVar

import numba

Function = TypeVar("Function", bound=Callable[..., Any])


def _compile(function: Function, fastmath: set[str]) -> Function:
    # error_model="numpy" drops the zero check before a division, which would stop vectorisation.
    options = {"fastmath": fastmath, "error_model": "numpy", "nogil": True}
    try:
        return numba.njit(cache=True, **options)(function)
    except RuntimeError:  # neither the package's folder nor the user's cache is writable
        return numba.njit(**options)(function)


def kernel(function: Function) -> Function:
    """Compile on first use and cache on disk. Multiplies and adds may fuse, but keep order."""
    return _compile(function, {"contract", "nsz"})


def summing_kernel(function: Function) -> Function:
    """As `kernel`, but sums may be reordered, which lets a reduction vectorise."""
    return _compile(function, {"contract", "nsz", "reassoc"})


def inlined(function: Function) -> Function:
    """A helper for a kernel's inner loop, where a call would count references to its arrays."""
    return numba.njit(inline="always")(function)
