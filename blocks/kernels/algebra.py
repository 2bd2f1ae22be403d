"""Small-matrix algebra on every tone of every frame.

Matrices are (frames, rows, columns, tones). A tones axis of length 1 stands for all tones.
"""

from collections.abc import Sequence

import numpy as np

from blocks.kernels.arrays import Array, Reals, Samples, frames_first, frames_last
from blocks.kernels.jit import helper, kernel


def adjoint(matrices: Array) -> Samples:
    """The conjugate transpose."""
    return matrices.conj().swapaxes(1, 2)


def power(values: Array) -> Reals:
    """The squared magnitude."""
    return values.real**2 + values.imag**2


def energy(values: Array) -> Reals:
    """The sum of all squared magnitudes in each frame."""
    parts = frames_last(values).reshape(-1, len(values)).view(float)
    return np.einsum("nf,nf->f", parts, parts).reshape(-1, 2).sum(axis=1)


def joined(arrays: Sequence[Array], axis: int) -> Samples:
    """The concatenation along an axis other than the frames, stored frames last."""
    if len(arrays) == 1:
        return arrays[0]
    return frames_first(np.concatenate([np.moveaxis(a, 0, -1) for a in arrays], axis - 1))


def product(left: Array, right: Array) -> Samples:
    """left @ right."""
    frames = max(len(left), len(right))
    tones = np.broadcast_shapes(left.shape[3:], right.shape[3:])[0]
    if left.shape[2] != right.shape[1]:
        raise ValueError(f"cannot multiply matrices of shapes {left.shape} and {right.shape}")
    out = np.empty((left.shape[1], right.shape[2], tones, frames), np.complex128)
    _product(frames_last(left, frames=frames), frames_last(right, frames=frames), out)
    return frames_first(out)


def apply(matrices: Array, vectors: Array) -> Samples:
    """matrices @ vectors, for vectors of shape (frames, columns, tones)."""
    return product(matrices, vectors[:, :, None])[:, :, 0]


def compose(left: Array, diagonal: Reals, right: Array) -> Samples:
    """left @ diag(diagonal) @ right^H, for a diagonal of shape (frames, modes, tones)."""
    frames, modes, tones = diagonal.shape
    if any(side.shape[2] != modes or side.shape[3] not in (1, tones) for side in (left, right)):
        raise ValueError(f"cannot compose shapes {left.shape}, {diagonal.shape}, {right.shape}")
    out = np.empty((left.shape[1], right.shape[1], tones, frames), np.complex128)
    _compose(
        frames_last(left, frames=frames),
        frames_last(diagonal, np.float64),
        frames_last(right, frames=frames),
        out,
    )
    return frames_first(out)


def inverse(matrices: Array) -> Samples:
    """The inverse of matrices that `invert_in_place` accepts."""
    stored = frames_last(matrices).copy()
    _invert(stored.reshape(*stored.shape[:2], -1))
    return frames_first(stored)


@kernel
def _product(left: Array, right: Array, out: Array) -> None:
    rows, columns, tones, frames = out.shape
    for k in range(tones):
        kl, kr = min(k, left.shape[2] - 1), min(k, right.shape[2] - 1)
        for i in range(rows):
            for j in range(columns):
                for f in range(frames):
                    out[i, j, k, f] = left[i, 0, kl, f] * right[0, j, kr, f]
                for m in range(1, left.shape[1]):
                    for f in range(frames):
                        out[i, j, k, f] += left[i, m, kl, f] * right[m, j, kr, f]


@kernel
def _compose(left: Array, diagonal: Array, right: Array, out: Array) -> None:
    rows, columns, tones, frames = out.shape
    for k in range(tones):
        kl, kr = min(k, left.shape[2] - 1), min(k, right.shape[2] - 1)
        for i in range(rows):
            for j in range(columns):
                for f in range(frames):
                    out[i, j, k, f] = _term(
                        left[i, 0, kl, f], diagonal[0, k, f], right[j, 0, kr, f]
                    )
                for m in range(1, len(diagonal)):
                    for f in range(frames):
                        term = _term(left[i, m, kl, f], diagonal[m, k, f], right[j, m, kr, f])
                        out[i, j, k, f] += term


@helper
def _term(left: complex, scale: float, right: complex) -> complex:
    return complex(left.real * scale, left.imag * scale) * right.conjugate()


@kernel
def _invert(a: Array) -> None:
    invert_in_place(a)


@helper
def invert_in_place(a: Array) -> None:
    """Gauss-Jordan elimination of (size, size, count) matrices, without pivoting.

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
