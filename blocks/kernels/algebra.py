"""Small-matrix algebra on every subcarrier of every frame.

Matrices are (frames, rows, columns, subcarriers). A subcarriers axis of length 1 stands for all
subcarriers.
"""

from collections.abc import Sequence

import numpy as np

from blocks.kernels.arrays import (
    Array,
    Reals,
    Samples,
    frames_first,
    frames_last,
    precision,
    real_type,
)
from blocks.kernels.complex_packs import (
    conjugate,
    constant,
    minus,
    multiply_add,
    scaled,
    squared,
)
from blocks.kernels.jit import allocating_helper, helper, kernel
from blocks.kernels.lanes import Rows
from blocks.kernels.simd import (
    add,
    filled,
    lanes_of,
    read_complex,
    read_real,
    write_complex,
    write_real,
)

_ROW = 256  # values in a row, from which the processor reads ahead well


def adjoint(matrices: Array) -> Samples:
    """Return the conjugate transpose."""
    return matrices.conj().swapaxes(1, 2)


def power(values: Array) -> Reals:
    """Return the squared magnitude."""
    return values.real**2 + values.imag**2


def energy(values: Array) -> Reals:
    """Return the sum of all squared magnitudes in each frame."""
    parts = frames_last(values, kind := precision(values)).reshape(-1, len(values))
    squares = np.einsum("nf,nf->f", *[parts.view(real_type(kind))] * 2)
    return np.add(squares[::2], squares[1::2], dtype=float)


def distance(one: Samples, other: Samples) -> Reals:
    """Return the `energy` of their difference."""
    kind = precision(one, other)
    frames = len(one)
    if one.shape != other.shape:
        raise ValueError(f"cannot subtract arrays of shapes {one.shape} and {other.shape}")
    rows = Rows.of(frames, one.shape[-1], kind)
    ones, others = (rows.stored(array, kind).reshape(-1) for array in (one, other))
    sums = np.zeros(rows.width)
    _add_squares(ones, others, np.empty(len(sums), real_type(kind)), sums)
    return sums.reshape(rows.together, -1).sum(axis=0)[:frames]


def differences(one: Array, other: Array) -> Array:
    """Return how many of each frame's bits differ."""
    if one.shape != other.shape:
        raise ValueError(f"cannot compare arrays of shapes {one.shape} and {other.shape}")
    ones, others = _in_long_rows(frames_last(one, np.uint8), frames_last(other, np.uint8))
    _add_differences(ones, others, counts := np.zeros(ones.shape[1], np.uint32))
    return counts.reshape(-1, len(one)).sum(axis=0, dtype=np.uint32)


def total(values: Array) -> Reals:
    """Return the sum of each frame, in double precision. numpy is slow where the frames are few."""
    out = np.zeros(len(values))
    _add_up(frames_last(values, real_type(values.dtype)).reshape(-1, len(values)), out)
    return out


def joined(arrays: Sequence[Array], axis: int) -> Samples:
    """Return the concatenation along an axis other than the frames, stored frames last."""
    if len(arrays) == 1:
        return arrays[0]
    return frames_first(np.concatenate([np.moveaxis(a, 0, -1) for a in arrays], axis - 1))


def product(left: Array, right: Array) -> Samples:
    """Return left @ right on every subcarrier of every frame."""
    frames = max(len(left), len(right))
    subcarriers = max(left.shape[3], right.shape[3])
    if left.shape[2] != right.shape[1] or not {left.shape[3], right.shape[3]} <= {1, subcarriers}:
        raise ValueError(f"cannot multiply matrices of shapes {left.shape} and {right.shape}")
    kind = precision(left, right)
    rows = Rows.of(frames, subcarriers, kind)
    out = rows.empty((left.shape[1], right.shape[2]), kind)
    _product(rows.stored(left, kind), rows.stored(right, kind), out)
    return rows.shown(out)


def apply(matrices: Array, vectors: Array) -> Samples:
    """Return matrices @ vectors, for vectors of the shape (frames, columns, subcarriers)."""
    return product(matrices, vectors[:, :, None])[:, :, 0]


def compose(left: Array, diagonal: Reals, right: Array) -> Samples:
    """Return left @ diag(diagonal) @ right^H, for a diagonal of shape (frames, modes,
    subcarriers).
    """
    frames, modes, subcarriers = diagonal.shape
    if any(
        side.shape[2] != modes or side.shape[3] not in (1, subcarriers) for side in (left, right)
    ):
        raise ValueError(f"cannot compose shapes {left.shape}, {diagonal.shape}, {right.shape}")
    kind = precision(left, diagonal, right)
    rows = Rows.of(frames, subcarriers, kind)
    out = rows.empty((left.shape[1], right.shape[1]), kind)
    weights = rows.stored(diagonal, real_type(kind))
    _compose(rows.stored(left, kind), weights, rows.stored(right, kind), out)
    return rows.shown(out)


def inverse(matrices: Array) -> Samples:
    """Return the inverse of matrices that `invert_in_place` accepts."""
    stored = frames_last(matrices).copy()
    _invert(stored.reshape(*stored.shape[:2], -1))
    return frames_first(stored)


def _in_long_rows(*stored: Array) -> Sequence[Array]:
    """Where the frames are few, reshape the arrays so that adjacent subcarriers fill the lanes."""
    subcarriers, frames = stored[-1].shape[-2:]
    if 2 * frames > _ROW or any(array.shape[-2] != subcarriers for array in stored):
        return stored
    count = next(n for n in range(_ROW // frames, 0, -1) if subcarriers % n == 0)
    return [array.reshape(*array.shape[:-2], -1, count * frames) for array in stored]


@helper
def _at(matrices: Array, row: int, column: int, subcarrier: int) -> int:
    """Return the index at which the frames of this entry start."""
    _, columns, subcarriers, frames = matrices.shape
    return ((row * columns + column) * subcarriers + min(subcarrier, subcarriers - 1)) * frames


@kernel
def _product(left: Array, right: Array, out: Array) -> None:
    """Multiply the matrices, two terms of the sum at a time. For two streams that is all of it."""
    rows, columns, subcarriers, frames = out.shape
    inner = len(right)
    for k in range(subcarriers):
        for i in range(rows):
            for j in range(columns):
                to = _at(out, i, j, k)
                for m in range(0, inner, 2):
                    a = _at(left, i, m, k)
                    b = _at(right, m, j, k)
                    c = _at(left, i, m + 1, k)
                    d = _at(right, m + 1, j, k)
                    for f in range(0, frames, lanes_of(out)):
                        total = read_complex(out, to + f) if m else constant(out, 0j)
                        total = multiply_add(
                            total, read_complex(left, a + f), read_complex(right, b + f)
                        )
                        if m + 1 < inner:
                            total = multiply_add(
                                total, read_complex(left, c + f), read_complex(right, d + f)
                            )
                        write_complex(out, to + f, total)


@kernel
def _compose(left: Array, diagonal: Array, right: Array, out: Array) -> None:
    rows, columns, subcarriers, frames = out.shape
    inner = len(diagonal)
    for k in range(subcarriers):
        for i in range(rows):
            for j in range(columns):
                to = _at(out, i, j, k)
                for m in range(0, inner, 2):
                    one = _at(left, i, m, k), (m * subcarriers + k) * frames, _at(right, j, m, k)
                    two = (
                        _at(left, i, m + 1, k),
                        one[1] + subcarriers * frames,
                        _at(right, j, m + 1, k),
                    )
                    for f in range(0, frames, lanes_of(out)):
                        total = read_complex(out, to + f) if m else constant(out, 0j)
                        for a, d, b in (one, two):
                            weighted = scaled(read_complex(left, a + f), read_real(diagonal, d + f))
                            total = multiply_add(
                                total, weighted, conjugate(read_complex(right, b + f))
                            )
                            if m + 1 == inner:
                                break
                        write_complex(out, to + f, total)


@kernel
def _add_squares(one: Array, other: Array, part: Array, out: Array) -> None:
    """Sum the squares, a `part` of the rows at a time, so that single precision loses nothing."""
    frames = len(out)
    for start in range(0, len(one), 32 * frames):
        for f in range(0, frames, lanes_of(one)):
            total = filled(part, 0.0)
            for at in range(start + f, min(start + 32 * frames, len(one)), frames):
                total = add(total, squared(minus(read_complex(one, at), read_complex(other, at))))
            write_real(part, f, total)
        for f in range(frames):
            out[f] += part[f]


@kernel
def _add_differences(one: Array, other: Array, out: Array) -> None:
    for n in range(len(one)):
        for f in range(len(out)):
            out[f] += np.uint32(one[n, f] != other[n, f])


@kernel
def _add_up(rows: Array, out: Array) -> None:
    for n in range(len(rows)):
        for f in range(len(out)):
            out[f] += rows[n, f]


@kernel
def _invert(a: Array) -> None:
    invert_in_place(a)


@allocating_helper
def invert_in_place(a: Array) -> None:
    """Invert (size, size, count) matrices by Gauss-Jordan elimination, without pivoting.

    The pivots must be real and positive, as in a positive definite or a unit triangular matrix.
    One that rounding has left at or below zero is skipped, as a pseudo-inverse would.
    """
    size, _, count = a.shape
    factor = np.empty(count, np.complex128)
    for p in range(size):
        for f in range(count):
            pivot = a[p, p, f].real
            factor[f] = 1 / pivot if pivot > 0 else 0.0
            a[p, p, f] = 1
        for j in range(size):
            for f in range(count):
                a[p, j, f] *= factor[f]
        for i in range(size):
            if i != p:
                for f in range(count):
                    factor[f] = a[i, p, f]
                    a[i, p, f] = 0
                for j in range(size):
                    for f in range(count):
                        a[i, j, f] -= factor[f] * a[p, j, f]
