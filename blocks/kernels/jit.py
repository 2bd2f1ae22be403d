"""How kernels are compiled.

A kernel is called from Python, compiled on first use and cached on disk. A helper is called only
from kernels, and is inlined into them. If it were not, the process that compiles it would run
another copy than those that load the cache, and the two could round differently.

Multiplies and adds may fuse. In the summing variants, sums may also be reordered, which lets a
reduction vectorise.
"""

import hashlib
import os
import re
import sys
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any, TypeVar

import numba
import numpy as np
from numba.extending import register_jitable

from blocks.kernels.cache import FilePerKey

Function = TypeVar("Function", bound=Callable[..., Any])
Result = TypeVar("Result")

# error_model="numpy" drops the zero check before a division, which would stop vectorisation.
_ORDERED = {"fastmath": {"contract", "nsz"}, "error_model": "numpy", "no_cfunc_wrapper": True}
_SUMMING = _ORDERED | {"fastmath": {"contract", "nsz", "reassoc"}}


def _cached(function: Function, options: dict[str, Any]) -> Function:
    """Compile a function, and cache it on disk.

    numba watches only a kernel's own file, and not those of its helpers.

    So each state of the sources gets a folder of its own, in which no older kernel can be found.
    """
    chosen = numba.config.CACHE_DIR
    source = Path(function.__code__.co_filename)
    folder = _folder(source, function.__module__, chosen) if source.is_file() else None
    if folder is None:
        return numba.njit(nogil=True, **options)(function)
    numba.config.CACHE_DIR = str(folder)
    try:
        compiled = numba.njit(cache=True, nogil=True, **options)(function)
    finally:
        numba.config.CACHE_DIR = chosen
    if hasattr(compiled, "_cache"):  # not under NUMBA_DISABLE_JIT
        compiled._cache._cache_file = FilePerKey(folder, function.__name__)
    return compiled


@cache
def _folder(source: Path, module: str, chosen: str) -> Path | None:
    digest = hashlib.sha256(f"{numba.__version__} {module}".encode())
    for text in _sources(source, {"blocks", module.partition(".")[0]}).values():
        digest.update(text)
    home = os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")  # noqa: PTH111
    for base in filter(None, (chosen, str(source.parent / "__pycache__"), f"{home}/linklevel")):
        folder = Path(base, f"{source.stem}-{digest.hexdigest()[:16]}")
        try:
            folder.mkdir(parents=True, exist_ok=True)
        except OSError:
            continue
        if os.access(folder, os.W_OK):
            return folder
    return None


def _sources(source: Path, packages: set[str]) -> dict[Path, bytes]:
    """Return a file, and all that it imports from these packages."""
    texts = dict[Path, bytes]()
    waiting = [source]
    while waiting:
        if (path := waiting.pop()) not in texts:
            texts[path] = path.read_bytes()
            for name in map(bytes.decode, re.findall(rb"^from (\S+) import", texts[path], re.M)):
                if name.partition(".")[0] in packages and name in sys.modules:
                    waiting.append(Path(sys.modules[name].__file__ or ""))
    return texts


def kept_on_disk(function: Callable[[str], Result]) -> Callable[[str], Result]:
    """Cache a small result that takes a slow import, beside the kernels."""

    @cache
    def kept(name: str) -> Result:
        source = Path(function.__code__.co_filename)
        chosen = numba.config.CACHE_DIR
        if not (source.is_file() and (folder := _folder(source, function.__module__, chosen))):
            return function(name)
        files = FilePerKey(folder, function.__name__)
        if (result := files.load(key := (name, np.__version__))) is None:
            files.save(key, result := function(name))
        return result

    return kept


def kernel(function: Function) -> Function:
    return _cached(function, _ORDERED)


def summing_kernel(function: Function) -> Function:
    return _cached(function, _SUMMING)


def helper(function: Function) -> Function:
    """Compile a function that kernels inline.

    It makes no arrays, so numba need not count their references, which takes atomic steps.
    """
    return register_jitable(forceinline=True, _nrt=False, **_ORDERED)(function)


def allocating_helper(function: Function) -> Function:
    return register_jitable(forceinline=True, **_ORDERED)(function)


def summing_helper(function: Function) -> Function:
    return register_jitable(forceinline=True, **_SUMMING)(function)
