"""The OFDM modulator."""

from dataclasses import dataclass

from blocks.kernels.arrays import Samples, shaped
from blocks.kernels.fft import idft


@dataclass(frozen=True)
class OfdmModulator:
    """Put each symbol on a tone: the unitary IFFT.

    (frames, streams, tones) -> (frames, streams, samples)

    >>> import numpy as np
    >>> OfdmModulator()(np.array([[[2, 0, 0, 0]]])).real
    array([[[1., 1., 1., 1.]]])
    """

    def __call__(self, symbols: Samples) -> Samples:
        return idft(shaped("the modulator's input", symbols, "frames", "streams", "tones"))
