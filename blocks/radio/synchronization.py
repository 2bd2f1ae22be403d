"""What a receiver finds before its FFT: a preamble's position, and the CFO."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from blocks.kernels.algebra import power
from blocks.kernels.arrays import Reals, Samples, shaped

_SILENCE = 1e-6  # A stretch this far below the strongest in power has only rounding to correlate.


@dataclass(frozen=True, eq=False)
class PreambleCorrelator:
    """Correlate a signal with a known `preamble`, at every start at which that fits into it.

    (frames, antennas, samples) -> (frames, starts)

    The output is |sum y p*|^2 / (sum |y|^2 sum |p|^2), with both sums over y added over the
    antennas. It is 1 for the preamble alone, at any scale and phase. On one antenna's white noise,
    it exceeds t with the probability (1 - t)^(length - 1). A `preamble` of the shape (count,
    length) gives (frames, count, starts).

    >>> correlate = PreambleCorrelator(np.array([1, 1, -1]))
    >>> correlate(np.array([[[0, 2j, 2j, -2j, 0]]])).round(2)
    array([[0., 1., 0.]])
    """

    preamble: Samples

    def __post_init__(self) -> None:
        preamble = np.asarray(self.preamble)
        is_valid = preamble.ndim in (1, 2) and preamble.size and np.isfinite(preamble).all()
        if not (is_valid and preamble.any(axis=-1).all()):
            raise ValueError(
                "a preamble must be (length,) or (count, length), finite and not all 0"
            )

    def __call__(self, signal: Samples) -> Reals:
        from scipy import fft

        signal = _checked("the correlator's input", signal)
        length = np.shape(self.preamble)[-1]
        starts = signal.shape[2] - length + 1
        if starts < 1:
            raise ValueError(f"a preamble of {length} samples does not fit into {signal.shape[2]}")
        signal = signal / (np.abs(signal).max() or 1)

        # Overlap-save: each block's first `step` outputs are free of wrapping.
        size = self._spectra.shape[1]
        step = size - length + 1
        padding = -(-starts // step) * step + length - 1 - signal.shape[2]
        padded = np.pad(signal.astype(np.complex64), [(0, 0), (0, 0), (0, padding)])
        blocks = fft.fft(
            np.lib.stride_tricks.sliding_window_view(padded, size, axis=2)[:, :, ::step]
        )
        sums = np.empty((len(signal), len(self._spectra), starts))
        for number, spectrum in enumerate(self._spectra):
            products = np.abs(fft.ifft(blocks * spectrum, overwrite_x=True)[..., :step])
            squares = np.einsum("fabn,fabn->fbn", products, products)
            sums[:, number] = squares.reshape(len(signal), -1)[:, :starts]

        running = np.pad(power(signal).sum(axis=1, dtype=float).cumsum(axis=1), [(0, 0), (1, 0)])
        energies = running[:, length:] - running[:, :starts]
        sums /= np.maximum(energies, _SILENCE * energies.max() or 1)[:, None]
        return sums if np.ndim(self.preamble) == 2 else sums[:, 0]

    @cached_property
    def _spectra(self) -> Samples:
        from scipy import fft

        preambles = np.atleast_2d(self.preamble) + 0j
        preambles /= np.linalg.norm(preambles, axis=1, keepdims=True)
        size = 1 << (3 * preambles.shape[1]).bit_length()
        return np.asarray(fft.fft(preambles, size).conj(), np.complex64)


@dataclass(frozen=True)
class CfoEstimator:
    """Estimate the CFO, in cycles per sample, from a signal that repeats after `lag` samples.

    (frames, antennas, samples) -> (frames,)

    It is the phase of the sum of y[n + lag] y[n]* over 2 pi lag (Moose, 1994), and so lies within
    +-1 / (2 lag). With a `length`, the sum has only the first so many n: an OFDM symbol's cyclic
    prefix, for a lag of the FFT's size. With a `period` too, it has those of every symbol.

    >>> rotating = np.exp(2j * np.pi * 0.01 * np.arange(64))
    >>> CfoEstimator(lag=16)(rotating[None, None]).round(6)
    array([0.01])
    """

    lag: int
    length: int | None = None
    period: int | None = None

    def __call__(self, signal: Samples) -> Reals:
        signal = _checked("the CFO estimator's input", signal)
        if not 0 < self.lag < signal.shape[2]:
            raise ValueError(f"lag = {self.lag} must be from 1 to {signal.shape[2] - 1} samples")
        if any(value is not None and value < 1 for value in (self.length, self.period)):
            raise ValueError(f"length = {self.length} and period = {self.period} must be positive")
        count = signal.shape[2] - self.lag
        used = np.flatnonzero(np.arange(count) % (self.period or count) < (self.length or count))
        sums = np.sum(signal[..., used + self.lag] * signal[..., used].conj(), axis=(1, 2))
        return np.angle(sums) / (2 * np.pi * self.lag)


def _checked(what: str, signal: Samples) -> Samples:
    signal = shaped(what, signal, "frames", "antennas", "samples")
    if not np.isfinite(signal).all():
        raise ValueError(f"{what} holds NaN or infinity")
    return signal.astype(np.result_type(signal, np.complex64), copy=False)
