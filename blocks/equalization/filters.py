"""Linear blocks that work subcarrier by subcarrier: precoders and equalizers."""

from dataclasses import dataclass

from blocks.kernels.algebra import apply, product
from blocks.kernels.arrays import Samples, regrouped, shaped
from blocks.modulation.waveform import OFDM, Waveform
from blocks.radio.band import Band


def _on_subcarriers(response: Samples, signal: Samples, band: Band | None) -> Samples:
    """Return the filtered signal on the subcarriers: (frames, outputs, blocks, subcarriers)."""
    response = shaped(
        "the filter's response", response, "frames", "outputs", "inputs", "subcarriers"
    )
    frames = "frames" if len(response) == 1 else len(response) // (band.parts if band else 1)
    signal = shaped("the filter's input", signal, frames, response.shape[2], "samples")
    subcarriers = (band or Band(response.shape[3])).analysed(signal)
    response = response.astype(subcarriers.dtype, order="K", copy=False)
    if response.shape[3] == subcarriers.shape[3]:
        return product(response, subcarriers)
    each = apply(response, regrouped(subcarriers, subcarriers.shape[1], -1))
    return regrouped(each, response.shape[1], *subcarriers.shape[2:])


@dataclass(frozen=True, eq=False)
class CircularFilter:
    """A circular MIMO filter: FFT, a matrix on each subcarrier, IFFT. A precoder or an SC
    equalizer.

    (frames, inputs, samples) -> (frames, outputs, samples)

    `response` is (frames or 1, outputs, inputs, subcarriers), the plain DFT of the filter's taps. A
    longer signal is filtered block by block. `reads` and `writes` are the `Band` of the input and
    the output, if they have guard subcarriers or the response has each block's subcarriers in turn.

    >>> import numpy as np
    >>> delay = np.fft.fft([[[[0, 1, 0, 0]]]])
    >>> CircularFilter(delay)(np.array([[[1, 2, 3, 4]]])).real
    array([[[4., 1., 2., 3.]]])
    """

    response: Samples
    reads: Band | None = None
    writes: Band | None = None

    def __call__(self, signal: Samples) -> Samples:
        subcarriers = _on_subcarriers(self.response, signal, self.reads)
        return (self.writes or Band(subcarriers.shape[3])).synthesised(subcarriers)


@dataclass(frozen=True, eq=False)
class OfdmEqualizer:
    """The unitary FFT, then a matrix on each subcarrier, as in a `CircularFilter`.

    (frames, antennas, samples) -> (frames, streams, subcarriers)

    With a `waveform`, the symbols are then gathered from the subcarriers.

    >>> import numpy as np
    >>> OfdmEqualizer(np.ones((1, 1, 1, 4)))(np.ones((1, 1, 4))).real
    array([[[2., 0., 0., 0.]]])
    """

    response: Samples
    waveform: Waveform | None = None
    reads: Band | None = None

    def __call__(self, signal: Samples) -> Samples:
        symbols = (self.waveform or OFDM).gather(_on_subcarriers(self.response, signal, self.reads))
        return regrouped(symbols, symbols.shape[1], -1)
