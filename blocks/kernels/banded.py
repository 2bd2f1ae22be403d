"""A = G^H G + diag(c), for a G that joins each subcarrier to its near neighbours, as L D L^H.

The unknowns of a block run subcarrier by subcarrier, and within a subcarrier stream by stream. Row
i of the factors holds 1 / D, and then the entries of L that lie 1, 2, ... places left of the
diagonal.
"""

from typing import Any

import numpy as np

from blocks.kernels.arrays import Array, Reals, Samples, precision, real_type
from blocks.kernels.complex_packs import (
    conjugate,
    constant,
    get,
    in_packs,
    minus,
    multiply_add,
    pairs,
    put,
    scaled,
    unpacked,
)
from blocks.kernels.jit import helper, kernel
from blocks.kernels.simd import (
    REGISTER,
    add,
    divide,
    filled,
    lanes_of,
    maximum,
    packs,
    read_complex,
    read_real,
    write_complex,
    write_real,
)


def factorised(band: Samples, added: Reals, blocks: int) -> tuple[Array, Reals]:
    """Return the factors, for each block and pack of frames, and the diagonal of the inverse.

    `band` is G: (frames, shifts, rows, streams, T), from each subcarrier to those near it. `added`
    is c.
    """
    real = real_type(kind := precision(band))
    stored = in_packs(band, kind)
    diagonal = in_packs(added, real)
    shifts, _, streams, count, frames = stored.shape
    lanes = REGISTER // np.dtype(real).itemsize
    factors = packs(2 * frames // lanes * count * streams * shifts * streams, real, REGISTER)
    factors = factors.reshape(blocks, frames // lanes, -1, lanes)
    inverse = np.empty_like(diagonal)
    _factorise(stored, diagonal, factors, inverse)
    return factors, unpacked(inverse, len(band))


@kernel
def _factorise(band: Array, added: Array, factors: Array, inverse: Array) -> None:
    shifts, _, streams, count, frames = band.shape
    width = shifts * streams
    subcarriers = count // len(factors)
    lanes = lanes_of(band)
    work = pairs(band, width * (width + 2))
    for block in range(len(factors)):
        for pack in range(frames // lanes):
            lower = factors[block, pack]
            first = block * subcarriers * frames + pack * lanes
            for i in range(subcarriers * streams):
                _row(band, added, first, i, lower, work)
            _diagonal(lower, width, first, inverse, work)


@helper
def _row(band: Array, added: Array, first: int, i: int, lower: Array, work: Array) -> None:
    """Compute row i of L. `work` holds the row's entries of L D."""
    shifts, rows, streams, count, frames = band.shape
    width = shifts * streams
    size = count * frames
    here = _place(i, streams, count, frames) + first
    for t in range(width - 1, -1, -1):
        if t > i:
            put(lower, i * width + t, constant(band, 0j))
            continue
        there = _place(i - t, streams, count, frames) + first
        apart = i // streams - (i - t) // streams
        entry = known = constant(band, 0j)
        for row in range((shifts - apart) * rows):
            ours = read_complex(band, row * streams * size + here)
            theirs = read_complex(band, (row + apart * rows) * streams * size + there)
            entry = multiply_add(entry, conjugate(ours), theirs)
        for u in range(t + 1, min(width, i + 1)):
            other = conjugate(get(lower, (i - t) * width + u - t))
            known = multiply_add(known, get(work, u), other)
        entry = minus(entry, known)
        if t:
            put(work, t, entry)
            put(lower, i * width + t, scaled(entry, get(lower, (i - t) * width)[0]))
        else:  # no pivot is below c, but for rounding
            pivot = add(maximum(entry[0], filled(band, 0.0)), read_real(added, here))
            pivot = maximum(pivot, filled(band, 1e-30))
            put(lower, i * width, (divide(filled(band, 1.0), pivot), filled(band, 0.0)))


@helper
def _diagonal(lower: Array, width: int, first: int, out: Array, work: Array) -> None:
    """Compute the inverse's diagonal by Takahashi's recursion.

    `work` holds a window of the inverse.
    """
    streams, count, frames = out.shape
    length = len(lower) // (2 * width)
    column = width * width
    now = 0
    for i in range(length - 1, -1, -1):
        reach = min(width, length - i)
        now = (now - 1) % width
        for u in range(1, reach):
            put(work, column + u, get(lower, (i + u) * width + u))
        total = get(lower, i * width)
        for t in range(1, reach):
            entry = constant(out, 0j)
            row = _round(now + t, width)
            for u in range(1, reach):
                known = get(work, row * width + _round(now + u, width))
                entry = multiply_add(entry, known, get(work, column + u))
            total = multiply_add(total, conjugate(get(work, column + t)), entry)
            entry = minus(constant(out, 0j), entry)
            put(work, row * width + now, entry)
            put(work, now * width + row, conjugate(entry))
        put(work, now * width + now, (total[0], filled(out, 0.0)))
        write_real(out, _place(i, streams, count, frames) + first, total[0])


@helper
def solve(lower: Array, given: Array, first: int, size: Any, work: Array, out: Array) -> None:
    """Compute one block and pack of A^-1 `given`.

    `size` is a tuple with an entry for each stream.
    """
    streams = len(size)
    _, count, frames = given.shape
    length = len(work) // 2
    width = len(lower) // len(work)
    for i in range(length):
        known = constant(given, 0j)
        for t in range(min(width - 1, i), 0, -1):
            known = multiply_add(known, get(lower, i * width + t), get(work, i - t))
        put(work, i, minus(read_complex(given, _place(i, streams, count, frames) + first), known))
    for i in range(length - 1, -1, -1):
        known = constant(given, 0j)
        for t in range(min(width, length - i) - 1, 0, -1):
            entry = conjugate(get(lower, (i + t) * width + t))
            known = multiply_add(known, entry, get(work, i + t))
        value = minus(scaled(get(work, i), get(lower, i * width)[0]), known)
        put(work, i, value)
        write_complex(out, _place(i, streams, count, frames) + first, value)


@helper
def _place(i: int, streams: int, count: int, frames: int) -> int:
    """Return the index of an unknown in (streams, T, frames) values."""
    return (i % streams * count + i // streams) * frames


@helper
def _round(n: int, width: int) -> int:
    return n - width if n >= width else n
