"""The DFE's feedback filter, as the best linear predictor of the linear equalizer's error."""

from contextlib import suppress

import numpy as np

from blocks.kernels.arrays import Array, Reals, Samples
from blocks.kernels.complex_packs import (
    conjugate,
    constant,
    get,
    in_packs,
    join,
    minus,
    multiply_add,
    put,
    scaled,
    split,
    times,
    unpacked,
)
from blocks.kernels.fft import idft
from blocks.kernels.jit import helper, kernel
from blocks.kernels.simd import divide, filled, lanes_of, packs, subtract, where_less

# The MSEs on different subcarriers can be 1e20 apart, which no float64 recursion resolves. Raising
# the error's variance by this fraction keeps the matrix positive definite.
# the recursion is in double precision either way
_LOADING = 1e-11
_SINGLE_LOADING = 1e-6
# With several streams, the recursion's error grows as the square of the matrix's condition. It is
# trusted where the modes' MSEs lie within this factor.
_RESOLVED = 1e6
_MOST_UNKNOWNS = 1024  # of the slower way


def error_predictor(
    error_covariance: Samples, mode_mse: Reals, lags: int
) -> tuple[Samples, Samples]:
    """Return the prediction-error filter [I, -Z12 Z22^-1] and the covariance S that it leaves.

    `mode_mse` holds the eigenvalues on each subcarrier.

    (frames, streams, streams, subcarriers) -> (frames, streams, streams, lags + 1), (..., 1)
    """
    frames, streams = error_covariance.shape[:2]
    correlation = idft(error_covariance, "backward")[..., : lags + 1]
    by_lag = in_packs(correlation.transpose(0, 3, 1, 2))
    for m in range(streams):
        by_lag[0, m, m] *= 1 + (_LOADING if correlation.dtype == np.complex128 else _SINGLE_LOADING)
    taps = np.empty_like(by_lag)
    covariance = np.empty_like(by_lag[0])
    _levinson(by_lag, taps, covariance, packs((6 * lags + 20) * streams**2, np.float64))
    if streams > 1:
        uneven = mode_mse.max(axis=(1, 2)) > _RESOLVED * mode_mse.min(axis=(1, 2))
        for frame in np.flatnonzero(uneven):
            taps[..., frame], covariance[..., frame] = _solved(by_lag[..., frame])
    return unpacked(taps, frames).transpose(0, 2, 3, 1), unpacked(covariance[:, :, None], frames)


def _solved(correlation: Samples) -> tuple[Samples, Samples]:
    """Return one frame's predictor from Z = U U^H with U upper triangular: slow, but it stays
    accurate.
    """
    lags, streams = correlation.shape[:2]
    kept = min(lags, _MOST_UNKNOWNS // streams)  # the later taps stay 0
    both_ways = np.concatenate([correlation[:kept], correlation[kept - 1 : 0 : -1].conj().mT])
    toeplitz = both_ways[np.arange(kept) - np.arange(kept)[:, None]]
    toeplitz = toeplitz.swapaxes(1, 2).reshape(kept * streams, -1)
    upper = _cholesky(toeplitz[::-1, ::-1])[::-1, ::-1]
    corner = upper[:streams, :streams]
    taps = np.zeros_like(correlation)
    predictor = corner @ np.linalg.inv(upper)[:streams]
    taps[:kept] = predictor.reshape(streams, kept, streams).swapaxes(0, 1)
    return taps, corner @ corner.conj().T


def _cholesky(matrix: Samples) -> Samples:
    """Return the Cholesky factor, with the diagonal raised where rounding has made the matrix
    indefinite.
    """
    for loading in (0, 1e-9, 1e-7, 1e-5, 1e-3):
        with suppress(np.linalg.LinAlgError):
            return np.linalg.cholesky(matrix + np.diag(loading * matrix.diagonal()))
    return np.diag(np.sqrt(matrix.diagonal()))


def ldl(covariance: Samples, most: float = 1.0) -> tuple[Samples, Reals]:
    """Factor S = L diag(D) L^H with L unit lower triangular.

    D is (frames, streams, 1), up to `most`.
    """
    rest = covariance.copy(order="K")
    lower = np.zeros_like(rest)
    diagonal = np.empty_like(rest[:, 0].real)
    for m in range(rest.shape[1]):
        least = _LOADING * np.abs(covariance[:, m, m]) + 1e-100
        diagonal[:, m] = np.maximum(rest[:, m, m].real, least).clip(max=most)
        column = rest[:, m + 1 :, m] / diagonal[:, m, None]
        lower[:, m, m] = 1
        lower[:, m + 1 :, m] = column
        rest[:, m + 1 :, m + 1 :] -= column[:, :, None] * rest[:, None, m + 1 :, m].conj()
    return lower, diagonal


@kernel
def _levinson(correlation: Array, taps: Array, covariance: Array, work: Array) -> None:
    """Run Whittle's recursion for the block Toeplitz matrix Z[i, j] = r[j - i].

    Arrays are (lags, streams, streams, frames). The names below are the places of a pack's matrices
    in `work`. The backward predictor is kept in reverse order.
    """
    lags, streams, _, frames = correlation.shape
    size = streams * streams
    r = 0
    forward = lags * size
    backward = 2 * lags * size
    forward_error = 3 * lags * size
    backward_error = forward_error + size
    delta = forward_error + 2 * size
    delta_h = forward_error + 3 * size
    forward_gain = delta_h + size
    backward_gain = delta_h + 2 * size
    scratch = delta_h + 3 * size
    for first in range(0, frames, lanes_of(work)):
        work[:] = 0
        split(correlation, 0, lags * size, first, work, r)
        for side in range(2):
            _assign(work, forward_error + side * size, r, size)
            for m in range(streams):
                put(
                    work,
                    (backward if side else forward) + m * (streams + 1),
                    constant(work, 1 + 0j),
                )
        for n in range(1, lags):
            work[2 * delta : 2 * scratch] = 0
            for lag in range(n):
                _accumulate(work, delta, forward + lag * size, r + (n - lag) * size, streams)
            for i in range(streams):
                for j in range(streams):
                    put(
                        work,
                        delta_h + i * streams + j,
                        conjugate(get(work, delta + j * streams + i)),
                    )
            for side in range(2):
                _assign(work, scratch, backward_error - side * size, size)
                _invert_and_negate(work, scratch, streams)
                _accumulate(work, forward_gain + side * size, delta + side * size, scratch, streams)
            for side in range(2):
                at = side * size
                _accumulate(work, forward_error + at, forward_gain + at, delta_h - at, streams)
            for lag in range(n + 1):
                ahead = forward + lag * size
                behind = backward + (n - lag) * size
                _assign(work, scratch, ahead, size)
                _accumulate(work, ahead, forward_gain, behind, streams)
                _accumulate(work, behind, backward_gain, scratch, streams)
        join(work, forward, taps, 0, lags * size, first)
        join(work, forward_error, covariance, 0, size, first)


@helper
def _assign(work: Array, out: int, source: int, size: int) -> None:
    for n in range(size):
        put(work, out + n, get(work, source + n))


@helper
def _accumulate(work: Array, out: int, left: int, right: int, streams: int) -> None:
    """Add left @ right to out."""
    for i in range(streams):
        for j in range(streams):
            total = get(work, out + i * streams + j)
            for m in range(streams):
                total = multiply_add(
                    total, get(work, left + i * streams + m), get(work, right + m * streams + j)
                )
            put(work, out + i * streams + j, total)


@helper
def _invert_and_negate(work: Array, a: int, size: int) -> None:
    """Apply the sweep operator. A pivot that rounding has left at or below zero is skipped."""
    zero = filled(work, 0.0)
    for p in range(size):
        pivot = get(work, a + p * size + p)[0]
        factor = where_less(zero, pivot, divide(filled(work, 1.0), pivot), zero)
        for i in range(size):
            share = scaled(get(work, a + i * size + p), factor)
            for j in range(size if i != p else 0):
                rest = minus(get(work, a + i * size + j), times(share, get(work, a + p * size + j)))
                put(work, a + i * size + j, share if j == p else rest)
        for j in range(size):
            put(work, a + p * size + j, scaled(get(work, a + p * size + j), factor))
        put(work, a + p * size + p, (subtract(zero, factor), zero))
