"""The DFE's feedback filter, as the best linear predictor of the linear equalizer's error."""

import numpy as np

from blocks.kernels.algebra import invert_in_place
from blocks.kernels.arrays import Array, Reals, Samples, frames_first, frames_last
from blocks.kernels.fft import idft
from blocks.kernels.jit import helper, kernel

# The MSEs on different tones can be 1e20 apart, which no float64 recursion resolves. Raising the
# error's variance by this fraction keeps the matrix positive definite.
_LOADING = 1e-11


def error_predictor(error_covariance: Samples, lags: int) -> tuple[Samples, Samples]:
    """The prediction-error filter [I, -Z12 Z22^-1] and the covariance S that it leaves.

    (frames, streams, streams, tones) -> (frames, streams, streams, lags + 1), (..., 1)
    """
    correlation = frames_last(idft(error_covariance, "backward")[..., : lags + 1])
    streams, _, _, frames = correlation.shape
    by_lag = np.ascontiguousarray(correlation.transpose(2, 0, 1, 3))
    for m in range(streams):
        by_lag[0, m, m] *= 1 + _LOADING
    taps, covariance = np.zeros_like(by_lag), by_lag[0].copy()
    _levinson(by_lag, taps, covariance)
    return taps.transpose(3, 1, 2, 0), frames_first(covariance.reshape(streams, streams, 1, frames))


def ldl(covariance: Samples, most: float = 1.0) -> tuple[Samples, Reals]:
    """S = L diag(D) L^H with L unit lower triangular. D is (frames, streams, 1), up to `most`."""
    rest = covariance.copy(order="K")
    lower, diagonal = np.zeros_like(rest), np.empty_like(rest[:, 0].real)
    for m in range(rest.shape[1]):
        least = _LOADING * np.abs(covariance[:, m, m]) + 1e-100
        diagonal[:, m] = np.maximum(rest[:, m, m].real, least).clip(max=most)
        column = rest[:, m + 1 :, m] / diagonal[:, m, None]
        lower[:, m, m], lower[:, m + 1 :, m] = 1, column
        rest[:, m + 1 :, m + 1 :] -= column[:, :, None] * rest[:, None, m + 1 :, m].conj()
    return lower, diagonal


@kernel
def _levinson(r: Array, forward: Array, forward_error: Array) -> None:
    """Whittle's recursion for the block Toeplitz matrix Z[i, j] = r[j - i].

    Arrays are (lags, streams, streams, frames). The backward predictor is kept in reverse order.
    """
    lags, streams, _, frames = r.shape
    backward, backward_error = np.zeros_like(forward), forward_error.copy()
    for m in range(streams):
        forward[0, m, m, :] = 1
        backward[0, m, m, :] = 1
    delta, delta_h, scratch = np.empty_like(r[0]), np.empty_like(r[0]), np.empty_like(r[0])
    forward_gain, backward_gain = np.empty_like(delta), np.empty_like(delta)
    for n in range(1, lags):
        delta[:] = 0
        for lag in range(n):
            _accumulate(delta, 1.0, forward[lag], r[n - lag])
        for i in range(streams):
            for j in range(streams):
                for f in range(frames):
                    delta_h[i, j, f] = delta[j, i, f].conjugate()
        _divide(forward_gain, delta, backward_error, scratch)
        _divide(backward_gain, delta_h, forward_error, scratch)
        _accumulate(forward_error, -1.0, forward_gain, delta_h)
        _accumulate(backward_error, -1.0, backward_gain, delta)
        for lag in range(n + 1):
            _assign(scratch, forward[lag])
            _accumulate(forward[lag], -1.0, forward_gain, backward[n - lag])
            _accumulate(backward[n - lag], -1.0, backward_gain, scratch)


@helper
def _assign(out: Array, source: Array) -> None:
    flat_out, flat_source = out.ravel(), source.ravel()
    for i in range(len(flat_out)):
        flat_out[i] = flat_source[i]


@helper
def _divide(out: Array, left: Array, right: Array, scratch: Array) -> None:
    """out = left @ right^-1."""
    _assign(scratch, right)
    invert_in_place(scratch)
    out[:] = 0
    _accumulate(out, 1.0, left, scratch)


@helper
def _accumulate(out: Array, sign: float, left: Array, right: Array) -> None:
    """out += sign left @ right."""
    streams, _, frames = out.shape
    for i in range(streams):
        for j in range(streams):
            for m in range(streams):
                for f in range(frames):
                    term = left[i, m, f] * right[m, j, f]
                    out[i, j, f] += complex(sign * term.real, sign * term.imag)
