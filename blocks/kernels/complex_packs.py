"""Complex arithmetic on eight frames at once. A value is a pair of packs: (real, imaginary)."""

from typing import Any

import numpy as np

from blocks.kernels.arrays import Array
from blocks.kernels.jit import helper
from blocks.kernels.simd import (
    DOUBLE_LANES,
    add,
    fill_double,
    load,
    multiply,
    packs,
    read_complex,
    store,
    subtract,
    write_complex,
)

Pair = tuple[Any, Any]


def pairs(count: int) -> Array:
    """Room for `count` values."""
    return packs(2 * count, np.float64)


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
def multiply_add(total: Pair, a: Pair, b: Pair) -> Pair:
    return (
        subtract(add(total[0], multiply(a[0], b[0])), multiply(a[1], b[1])),
        add(add(total[1], multiply(a[0], b[1])), multiply(a[1], b[0])),
    )


@helper
def split(values: Array, first: int, out: Array, start: int) -> None:
    """Copy the frames from `first` on of contiguous (n, frames) values to out[start + n]."""
    count, frames = values.shape
    if first + DOUBLE_LANES <= frames:
        for n in range(count):
            put(out, start + n, read_complex(values, n * frames + first))
        return
    for n in range(count):
        for lane in range(frames - first):
            value, row = values[n, first + lane], 2 * (start + n)
            out[row, lane], out[row + 1, lane] = value.real, value.imag


@helper
def join(array: Array, start: int, values: Array, first: int) -> None:
    """The reverse of `split`."""
    count, frames = values.shape
    if first + DOUBLE_LANES <= frames:
        for n in range(count):
            real, imag = get(array, start + n)
            write_complex(values, n * frames + first, real, imag)
        return
    for n in range(count):
        for lane in range(frames - first):
            row = 2 * (start + n)
            values[n, first + lane] = complex(array[row, lane], array[row + 1, lane])
