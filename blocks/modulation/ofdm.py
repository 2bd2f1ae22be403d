"""The OFDM modulator."""

from dataclasses import dataclass

from blocks.kernels.arrays import Samples, shaped
from blocks.kernels.fft import idft
from blocks.modulation.waveform import OFDM, Waveform


@dataclass(frozen=True)
class OfdmModulator:
    """Put each symbol on a tone, or spread them by a `waveform`, and take the unitary IFFT.

    (frames, streams, tones) -> (frames, streams, samples)

    >>> import numpy as np
    >>> OfdmModulator()(np.array([[[2, 0, 0, 0]]])).real
    array([[[1., 1., 1., 1.]]])
    """

    waveform: Waveform | None = None

    def __call__(self, symbols: Samples) -> Samples:
        symbols = shaped("the modulator's input", symbols, "frames", "streams", "tones")
        return idft((self.waveform or OFDM).spread(symbols[:, :, None])[:, :, 0])
