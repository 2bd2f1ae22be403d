"""Complex arithmetic on a pack of frames. A value is a pair of packs: (real, imaginary)."""

from typing import Any

import numpy as np

from blocks.kernels.arrays import Array, aligned, bytes_of, frames_first, frames_last, real_type
from blocks.kernels.jit import allocating_helper, helper
from blocks.kernels.simd import (
    REGISTER,
    add,
    filled,
    lanes_of,
    load_real,
    multiply,
    prefetch,
    read_complex,
    store_real,
    subtract,
    write_complex,
)

Pair = tuple[Any, Any]


def padded(frames: int, kind: type = np.complex128) -> int:
    return frames + -frames % (REGISTER // bytes_of(real_type(kind)))


def in_packs(array: Array, dtype: type = np.complex128, frames: int | None = None) -> Array:
    """Return the array with its frames last, padded with frames of zeros to whole SIMD packs."""
    stored = frames_last(array, dtype, frames)
    if (whole := padded(frames := stored.shape[-1], dtype)) == frames:
        return stored
    longer = aligned((*stored.shape[:-1], whole), dtype)
    longer[..., :frames] = stored
    longer[..., frames:] = 0
    return longer


def unpacked(stored: Array, frames: int) -> Array:
    """Undo `in_packs`."""
    whole = frames_first(stored)
    return whole if len(whole) == frames else whole[:frames]


@allocating_helper
def pairs(like: Array, count: int) -> Array:
    """Return room for `count` complex packs in this array's precision, aligned to cache lines."""
    lanes = lanes_of(like)
    raw = np.empty(2 * count * lanes + 16, like.real.dtype)
    start = np.intp((64 - raw.ctypes.data % 64) // (REGISTER // lanes))
    return raw[start : start + 2 * count * lanes].reshape(2 * count, lanes)


@helper
def get(array: Array, n: int) -> Pair:
    return load_real(array, 2 * n), load_real(array, 2 * n + 1)


@helper
def put(array: Array, n: int, value: Pair) -> None:
    store_real(array, 2 * n, value[0])
    store_real(array, 2 * n + 1, value[1])


@helper
def constant(like: Any, value: complex) -> Pair:
    return filled(like, value.real), filled(like, value.imag)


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
    return a[0], subtract(filled(a[1], 0.0), a[1])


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
    """Copy the frames from `first` on of `count` rows of contiguous (..., frames) values.

    A pack has too many rows for the processor to read ahead alone.
    """
    frames = values.shape[-1]
    for n in range(count):
        prefetch(values, (row + n) * frames + first + 2 * lanes_of(values))
        put(out, start + n, read_complex(values, (row + n) * frames + first))


@helper
def join(array: Array, start: int, values: Array, row: int, count: int, first: int) -> None:
    """Undo `split`."""
    frames = values.shape[-1]
    for n in range(count):
        prefetch(values, (row + n) * frames + first + 2 * lanes_of(values))
        write_complex(values, (row + n) * frames + first, get(array, start + n))
