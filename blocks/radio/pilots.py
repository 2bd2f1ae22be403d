"""Sounding a channel: orthogonal pilot blocks, and the estimate of the taps from them."""

from dataclasses import dataclass

import numpy as np

from blocks.kernels.algebra import power, product
from blocks.kernels.arrays import Reals, Samples, frames_first, frames_last, shaped
from blocks.kernels.fft import dft, idft


def pilot_count(antennas: int, taps: int, samples: int) -> int:
    """The fewest blocks that keep all antennas apart: one holds samples // taps of them."""
    return -(-antennas // (samples // taps))


def pilot_blocks(antennas: int, taps: int, samples: int) -> Samples:
    """(antennas, blocks, samples) of magnitude 1, orthogonal at all delays below `taps`.

    Antennas differ in the cyclic shift of a Zadoff-Chu sequence, or in each block's phase.
    """
    count, n = pilot_count(antennas, taps, samples), np.arange(samples)
    sequence = np.exp(-1j * np.pi * n * (n + samples % 2) / samples)
    shifts, covers = np.divmod(np.arange(antennas), count)
    phases = np.exp(2j * np.pi * np.outer(covers, np.arange(count)) / count)
    return phases[:, :, None] * sequence[n - taps * shifts[:, None]][:, None]


@dataclass(frozen=True, eq=False)
class LmmseEstimator:
    """Estimate the taps from prefixed pilot blocks, received in noise of unit variance.

    (frames, receive, blocks x (prefix + samples)) -> (frames, receive, transmit, taps)

    `pilots` is what was sent, less the prefixes: (transmit, blocks, samples), orthogonal over the
    taps. `tap_powers` is the prior. A tap of power p, sounded with energy E, is left with an error
    of variance p / (1 + p E).

    >>> LmmseEstimator(np.array([[[3]]]), np.array([1.0]))(np.array([[[30]]])).real
    array([[[[9.]]]])
    """

    pilots: Samples
    tap_powers: Reals
    prefix: int = 0

    def __call__(self, signal: Samples) -> Samples:
        pilots = shaped("the pilots", self.pilots, "transmit", "blocks", "samples")
        prior = shaped("the tap powers", self.tap_powers, "taps")
        _, count, samples = pilots.shape
        if len(prior) > samples or self.prefix < 0:
            raise ValueError(f"pilots of {samples} samples need at most as many taps, and a prefix")
        length = count * (self.prefix + samples)
        signal = shaped("the estimator's input", signal, "frames", "receive", length)
        stored = frames_last(signal).reshape(signal.shape[1], count, -1, len(signal))
        heard = dft(frames_first(stored[:, :, self.prefix :]))
        matched = np.fft.fft(pilots).conj().swapaxes(0, 1)[None]
        correlation = idft(product(heard, matched))[..., : len(prior)]
        energy = power(pilots).sum(axis=(1, 2))[:, None]
        return correlation * (prior / (1 + prior * energy))
