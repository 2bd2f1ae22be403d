"""How kernels are compiled.

A kernel is called from Python, compiled on first use and cached on disk. A helper is called only
from kernels, and is inlined into them. If it were not, the process that compiles it would run
another copy than those that load the cache, and the two could round differently.

Multiplies and adds may fuse. In the summing variants, sums may also be reordered, which lets a
reduction vectorise.
"""

import zlib
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any, TypeVar

import numba
from numba.extending import register_jitable

Function = TypeVar("Function", bound=Callable[..., Any])

# error_model="numpy" drops the zero check before a division, which would stop vectorisation.
_ORDERED = {"fastmath": {"contract", "nsz"}, "error_model": "numpy", "no_cfunc_wrapper": True}
_SUMMING = _ORDERED | {"fastmath": {"contract", "nsz", "reassoc"}}


def _cached(function: Function, options: dict[str, Any]) -> Function:
    try:
        compiled = numba.njit(cache=True, nogil=True, **options)(function)
    except RuntimeError:  # neither the package's folder nor the user's cache is writable
        return numba.njit(nogil=True, **options)(function)
    # numba watches only the kernel's own file, so after an upgrade it could run an old helper.
    # It has no public way to watch more; a test tells when this one stops working.
    with suppress(AttributeError):
        folders = Path(__file__).parent, Path(function.__code__.co_filename).parent
        compiled._cache._cache_file._source_stamp = tuple(map(_digest, folders))
    return compiled


@cache
def _digest(folder: Path) -> int:
    return zlib.crc32(b"".join(path.read_bytes() for path in sorted(folder.glob("*.py"))))


def kernel(function: Function) -> Function:
    return _cached(function, _ORDERED)


def summing_kernel(function: Function) -> Function:
    return _cached(function, _SUMMING)


def helper(function: Function) -> Function:
    return register_jitable(forceinline=True, **_ORDERED)(function)


def summing_helper(function: Function) -> Function:
    return register_jitable(forceinline=True, **_SUMMING)(function)
