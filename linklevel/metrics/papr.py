"""The peak-to-average power ratio, kept as a histogram so that it adds up over batches."""

from collections import Counter

import numpy as np

from blocks.kernels.algebra import power
from blocks.kernels.arrays import Reals, Samples
from blocks.kernels.fft import dft, idft

OVERSAMPLING = 4
BINS_PER_DB = 50
Histogram = Counter[int]


def papr_db(signal: Samples, oversampling: int = OVERSAMPLING) -> Reals:
    """Return the PAPR of each antenna in each frame, flattened. Silent antennas are left out.

    The band runs from subcarrier -N/2 to N/2 - 1. Each of the oversampling's phases is a fractional
    delay of the block.
    """
    samples = signal.shape[2]
    subcarriers = dft(signal)
    instant = power(signal)
    peak = instant.max(axis=2)
    mean = instant.mean(axis=2)
    for phase in range(1, oversampling):
        delay = np.exp(2j * np.pi * np.fft.fftfreq(samples) * phase / oversampling)
        peak = np.maximum(peak, power(idft(subcarriers * delay)).max(axis=2))
    return 10 * np.log10(peak[mean > 0] / mean[mean > 0])


def papr_histogram(signal: Samples, oversampling: int = OVERSAMPLING) -> Histogram:
    return Counter((papr_db(signal, oversampling) * BINS_PER_DB).clip(0).astype(int).tolist())


def ccdf(histogram: Histogram) -> tuple[Reals, Reals]:
    """Return levels in dB, and the probability that the PAPR exceeds each."""
    counts = np.zeros(max(histogram) + 2)
    counts[list(histogram)] = list(histogram.values())
    return np.arange(len(counts)) / BINS_PER_DB, counts[::-1].cumsum()[::-1] / counts.sum()


def exceeded(histogram: Histogram, probability: float = 0.01) -> float | None:
    """Return the PAPR in dB that is exceeded with this probability, or None if nothing was sent."""
    if not histogram:
        return None
    levels, chances = ccdf(histogram)
    return float(np.interp(-probability, -chances, levels))
