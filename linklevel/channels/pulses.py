"""Paths between the samples, as the taps that users see.

Such taps fill a block, and the last of them stand for the times just before 0. Their DFT is the
paths' response on every subcarrier.
"""

from functools import lru_cache

import numpy as np

from blocks.kernels.arrays import Samples
from blocks.radio.delays import Delays


def as_taps(gains: Samples, delays: Delays | None, samples: int) -> Samples:
    return gains @ _pulses(delays, samples) if delays else gains


def as_gains(taps: Samples, delays: Delays, samples: int) -> Samples | None:
    """Undo `as_taps`, or return None if these taps do not come from such paths."""
    if taps.shape[-1] != samples:
        return None
    gains = taps @ _inverse(delays, samples)
    close = np.abs(gains @ _pulses(delays, samples) - taps).max() <= 1e-4 * np.abs(taps).max()
    return gains if close else None


@lru_cache(maxsize=32)
def _pulses(delays: Delays, samples: int) -> Samples:
    return np.fft.ifft(np.exp(-2j * np.pi * np.outer(delays, np.fft.fftfreq(samples))))


@lru_cache(maxsize=32)
def _inverse(delays: Delays, samples: int) -> Samples:
    return np.linalg.pinv(_pulses(delays, samples), 1e-8)
