"""The filter K^(-1/2) that whitens noise of the covariance K, in its cheapest form."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np

from blocks.kernels.algebra import adjoint, compose, power, product
from blocks.kernels.arrays import Array, Reals, Samples
from blocks.kernels.modes import inverse_root, strongest_modes

Whitener = Callable[[Samples], Samples]  # on (frames, antennas, columns, subcarriers)
_FEW_ANTENNAS = 8  # for which a dense matrix costs no more than its parts


@dataclass(frozen=True, eq=False)
class Scaling:
    """The whitener of independent noise, with its `gains` as (frames, antennas, subcarriers)."""

    gains: Reals

    def __call__(self, matrices: Samples) -> Samples:
        return matrices * self.gains[:, :, None].astype(matrices.real.dtype)


def whitener_of_root(root: Samples | None) -> Whitener:
    """Return the whitener for K = I + root root^H, or for K = I."""
    if root is None:
        return np.asarray
    _, antennas, columns, _ = root.shape
    if antennas == columns and (diagonal := _diagonal_of(root)) is not None:
        return Scaling((1 + power(diagonal)) ** -0.5)
    if antennas > max(columns, _FEW_ANTENNAS):
        left, gains, _ = strongest_modes(root, columns)
        return partial(_shrunk, left, (1 + gains) ** -0.5)
    # The right vectors of root^H are a whole basis, even where it has lost rank.
    _, gains, vectors = strongest_modes(adjoint(root), antennas)
    return partial(product, compose(vectors, 1 / np.sqrt(1 + gains), vectors))


def whitener_of(covariance: Array, what: str, kind: type) -> Whitener:
    """Return the whitener for any covariance, or raise `ValueError` if it is none."""
    # One that was broadcast over the frames or the subcarriers is looked at only once.
    frames, subcarriers = (None if step else 1 for step in covariance.strides[::3])
    covariance = covariance[:frames, :, :, :subcarriers]
    diagonal = _diagonal_of(covariance)
    is_diagonal = diagonal is not None and np.isfinite(diagonal).all()
    if diagonal is not None and is_diagonal and (abs(diagonal.imag) < 1e-4 * diagonal.real).all():
        return np.asarray if (diagonal == 1).all() else Scaling(diagonal.real**-0.5)
    return partial(product, inverse_root(covariance, what).astype(kind))


def _diagonal_of(matrices: Array) -> Array | None:
    """Return (frames, antennas, subcarriers) if all other entries are 0."""
    for part in (matrices[:1, :, :, :1], matrices):  # The first matrix mostly tells already.
        for row in range(matrices.shape[1]):
            if part[:, row, :row].any() or part[:, row, row + 1 :].any():
                return None
    return np.einsum("fiik->fik", matrices)


def _shrunk(directions: Samples, gains: Reals, matrices: Samples) -> Samples:
    """Scale the matrices along a few orthonormal directions, and leave all others as they are."""
    along = product(adjoint(directions), matrices)
    return matrices + product(directions, along * (gains - 1)[:, :, None])
