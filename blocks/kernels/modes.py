"""The singular value decomposition of a small matrix on every subcarrier of every frame."""

from typing import NamedTuple

import numpy as np

from blocks.kernels.algebra import adjoint, compose
from blocks.kernels.arrays import Array, Reals, Samples, aligned, precision, real_type
from blocks.kernels.complex_packs import in_packs, padded, unpacked
from blocks.kernels.jacobi import singular_values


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
    left = aligned((rows, count, subcarriers, padded(frames, kind)), kind)
    right = aligned((columns, *left.shape[1:]), kind)
    gains = aligned(left.shape[1:], real_type(kind))
    singular_values(in_packs(matrices, kind), left, gains, right)
    return Modes(unpacked(left, frames), unpacked(gains, frames), unpacked(right, frames))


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
