"""The singular value decomposition of a small matrix on every subcarrier of every frame."""

from typing import NamedTuple

import numpy as np

from blocks.kernels.algebra import adjoint, compose
from blocks.kernels.arrays import (
    Array,
    Reals,
    Samples,
    frames_first,
    frames_last,
    precision,
    real_type,
)
from blocks.kernels.jacobi import singular_values
from blocks.kernels.lanes import Rows

_MOST_JACOBI_COLUMNS = 16


class Modes(NamedTuple):
    """matrix ~ left @ diag(sqrt(gains)) @ right^H, strongest mode first.

    A mode beyond the matrix's rank has gain 0 and a left vector of 0.
    """

    left: Samples  # (frames, rows, modes, subcarriers)
    gains: Reals  # (frames, modes, subcarriers)
    right: Samples  # (frames, columns, modes, subcarriers), always orthonormal


def strongest_modes(matrices: Samples, count: int) -> Modes:
    """Return the `count` strongest modes of (frames, rows, columns, subcarriers) matrices."""
    frames, rows, columns, subcarriers = matrices.shape
    if count > columns:
        raise ValueError(f"a matrix with {columns} columns does not have {count} modes")
    kind = precision(matrices)
    if columns > _MOST_JACOBI_COLUMNS:
        return _by_lapack(matrices.astype(kind, copy=False), count)
    layout = Rows.of(frames, subcarriers, kind)
    left = layout.empty((rows, count), kind)
    right = layout.empty((columns, count), kind)
    gains = layout.empty((count,), real_type(kind))
    singular_values(layout.stored(matrices, kind), left, gains, right)
    return Modes(*map(layout.shown, (left, gains, right)))


def _by_lapack(matrices: Samples, count: int) -> Modes:
    """Return the same for many columns, in a time that grows only linearly with the longer side."""
    stack = np.moveaxis(matrices, 3, 1)
    rank = min(stack.shape[2:])
    left, values, right = np.linalg.svd(stack, full_matrices=count > rank)
    gains = values[..., :count] ** 2
    rounding = 1e-29 if gains.dtype == np.float64 else 1e-13
    gains *= gains > rounding * (values**2).sum(axis=2, keepdims=True)
    left = left[..., :count] * (gains > 0)[:, :, None]
    beyond = max(count - rank, 0)
    left, gains = (np.pad(a, [*[(0, 0)] * (a.ndim - 1), (0, beyond)]) for a in (left, gains))
    parts = left, gains, right[:, :, :count].conj().swapaxes(2, 3)
    return Modes(*(frames_first(frames_last(np.moveaxis(a, 1, -1), a.dtype)) for a in parts))


def inverse_root(covariance: Array, what: str) -> Samples:
    """Return K^(-1/2), or raise `ValueError` unless K is Hermitian and positive definite."""
    tolerance = 1e-4 * np.abs(covariance).max(axis=(1, 2), keepdims=True)
    covariance = covariance.astype(np.complex128, copy=False)
    if not (np.abs(covariance - adjoint(covariance)) <= tolerance).all():
        raise ValueError(
            f"{what} must be a finite covariance, which is Hermitian on every subcarrier"
        )
    left, squares, right = strongest_modes(covariance, covariance.shape[1])
    # A mode that rounding has drowned may have either sign, but is no stronger than that.
    squares = np.maximum(squares, 1e-30 * squares[:, :1])
    negative = (left.conj() * right).real.sum(axis=1) < 0
    if not squares.min() > 0 or (negative & (squares > 1e-12 * squares[:, :1])).any():
        raise ValueError(
            f"{what} must be a covariance, which is positive definite on every subcarrier"
        )
    return compose(right, squares**-0.25, right)
