"""The LMMSE estimator of a hop's taps, from the orthogonal blocks that sound it."""

from dataclasses import dataclass

import numpy as np

from blocks.kernels.algebra import power, product
from blocks.kernels.arrays import Reals, Samples, frames_first, frames_last, shaped
from blocks.kernels.fft import dft, idft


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
        received = dft(frames_first(stored[:, :, self.prefix :]))
        matched = np.fft.fft(pilots).conj().swapaxes(0, 1)[None]
        correlation = idft(product(received, matched))[..., : len(prior)]
        energy = power(pilots).sum(axis=(1, 2))[:, None]
        return correlation * (prior / (1 + prior * energy))
