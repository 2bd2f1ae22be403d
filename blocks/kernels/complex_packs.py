"""Complex arithmetic on a pack of frames. A value is a pair of packs: (real, imaginary)."""

from typing import Any

import numpy as np

from blocks.kernels.arrays import Array, frames_first, frames_last
from blocks.kernels.jit import helper
from blocks.kernels.simd import (
    DOUBLE_LANES,
    add,
    fill_double,
    load,
    multiply,
    prefetch,
    read_complex,
    store,
    subtract,
    write_complex,
)

Pair = tuple[Any, Any]
_AHEAD = 2 * DOUBLE_LANES  # frames; a pack has too many rows for the processor to read ahead alone


def padded(frames: int) -> int:
    return frames + -frames % DOUBLE_LANES


def in_packs(array: Array, dtype: type = np.complex128, frames: int | None = None) -> Array:
    """`frames_last`, filled up with frames of zeros to whole packs."""
    stored = frames_last(array, dtype, frames)
    if not (frames := stored.shape[-1]) % DOUBLE_LANES:
        return stored
    filled: Array = np.zeros((*stored.shape[:-1], padded(frames)), dtype)
    filled[..., :frames] = stored
    return filled


def unpacked(stored: Array, frames: int) -> Array:
    """The reverse of `in_packs`."""
    return frames_first(stored)[:frames]


@helper
def pairs(count: int) -> Array:
    """Room for `count` values, none of which straddles a cache line."""
    raw = np.empty(2 * count * DOUBLE_LANES + 8)
    start = np.intp(8 - raw.ctypes.data // 8 % 8)
    return raw[start : start + 2 * count * DOUBLE_LANES].reshape(2 * count, DOUBLE_LANES)


@helper
def get(array: Array, n: int) -> Pair:
    return load(array, 2 * n), load(array, 2 * n + 1)


@helper
def put(array: Array, n: int, value: Pair) -> None:
    store(array, 2 * n, value[0])
    store(array, 2 * n + 1, value[1])


@helper
def constant(value: complex) -> Pair:
    return fill_double(value.real), fill_double(value.imag)


@helper
def plus(a: Pair, b: Pair) -> Pair:
    return add(a[0], b[0]), add(a[1], b[1])


@helper
def minus(a: Pair, b: Pair) -> Pair:
    return subtract(a[0], b[0]), subtract(a[1], b[1])


@helper
def times(a: Pair, b: Pair) -> Pair:
    return (
        subtract(multiply(a[0], b[0]), multiply(a[1], b[1])),
        add(multiply(a[0], b[1]), multiply(a[1], b[0])),
    )


@helper
def scaled(a: Pair, factor: Any) -> Pair:
    return multiply(a[0], factor), multiply(a[1], factor)


@helper
def conjugate(a: Pair) -> Pair:
    return a[0], subtract(fill_double(0.0), a[1])


@helper
def squared(a: Pair) -> Any:
    return add(multiply(a[0], a[0]), multiply(a[1], a[1]))


@helper
def multiply_add(total: Pair, a: Pair, b: Pair) -> Pair:
    return (
        subtract(add(total[0], multiply(a[0], b[0])), multiply(a[1], b[1])),
        add(add(total[1], multiply(a[0], b[1])), multiply(a[1], b[0])),
    )


@helper
def split(values: Array, row: int, count: int, first: int, out: Array, start: int) -> None:
    """Copy the frames from `first` on of `count` rows of contiguous (..., frames) values."""
    frames = values.shape[-1]
    for n in range(count):
        prefetch(values, (row + n) * frames + first + _AHEAD)
        put(out, start + n, read_complex(values, (row + n) * frames + first))


@helper
def join(array: Array, start: int, values: Array, row: int, count: int, first: int) -> None:
    """The reverse of `split`."""
    frames = values.shape[-1]
    for n in range(count):
        prefetch(values, (row + n) * frames + first + _AHEAD)
        write_complex(values, (row + n) * frames + first, get(array, start + n))
