"""The OFDM modulator."""

from dataclasses import dataclass

from blocks.kernels.arrays import Samples, regrouped, shaped
from blocks.kernels.fft import idft
from blocks.modulation.waveform import OFDM, Waveform


@dataclass(frozen=True)
class OfdmModulator:
    """Put each symbol on a subcarrier, or spread them by a `waveform`, and take the unitary IFFT.

    (frames, streams, blocks x subcarriers) -> (frames, streams, blocks x samples)

    >>> import numpy as np
    >>> OfdmModulator()(np.array([[[2, 0, 0, 0]]])).real
    array([[[1., 1., 1., 1.]]])
    """

    waveform: Waveform | None = None
    blocks: int = 1

    def __call__(self, symbols: Samples) -> Samples:
        symbols = shaped("the modulator's input", symbols, "frames", "streams", "subcarriers")
        subcarriers = (self.waveform or OFDM).spread(
            regrouped(symbols, symbols.shape[1], self.blocks, -1)
        )
        return regrouped(idft(subcarriers), *symbols.shape[1:])
