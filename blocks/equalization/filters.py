"""Linear blocks that work subcarrier by subcarrier: precoders and equalizers."""

from dataclasses import dataclass
from typing import Any

from blocks.kernels.algebra import apply, product
from blocks.kernels.arrays import Samples, regrouped, shaped
from blocks.kernels.filtering import Factors, filtered, fits, matrices_of
from blocks.modulation.waveform import OFDM, Waveform
from blocks.radio.band import Band
from blocks.radio.bare_band import BareBand


def _checked(
    response: Samples | Factors, signal: Samples, band: Band | None
) -> tuple[Any, Samples]:
    if not isinstance(response, Factors):
        axes = "frames", "outputs", "inputs", "subcarriers"
        response = shaped("the filter's response", response, *axes)
    rows, _, inputs, _ = response.shape
    frames = "frames" if rows == 1 else rows // (band.parts if band else 1)
    return response, shaped("the filter's input", signal, frames, inputs, "samples")


def _in_one_pass(
    response: Samples | Factors, signal: Samples, reads: Band | None, writes: Band | None
) -> Samples | None:
    """Return the filtered (frames, outputs, blocks, length), if one kernel can do all of it."""
    length = response.shape[3]
    in_time, bare = (None, Band(length)), BareBand(length)
    if signal.shape[2] % length or any(band not in (*in_time, bare) for band in (reads, writes)):
        return None
    blocks = regrouped(signal, signal.shape[1], signal.shape[2] // length, length)
    sides = reads != bare, writes != bare
    return filtered(response, blocks, sides) if any(sides) and fits(response, blocks) else None


def _on_subcarriers(given: Samples | Factors, signal: Samples, band: Band | None) -> Samples:
    """Return the filtered signal on the subcarriers: (frames, outputs, blocks, subcarriers)."""
    if (fused := _in_one_pass(given, signal, band, BareBand(given.shape[3]))) is not None:
        return fused
    subcarriers = (band or Band(given.shape[3])).analysed(signal)
    response = matrices_of(given).astype(subcarriers.dtype, order="K", copy=False)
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

    response: Samples | Factors
    reads: Band | None = None
    writes: Band | None = None

    def __call__(self, signal: Samples) -> Samples:
        response, signal = _checked(self.response, signal, self.reads)
        if (fused := _in_one_pass(response, signal, self.reads, self.writes)) is not None:
            return regrouped(fused, fused.shape[1], -1)
        subcarriers = _on_subcarriers(response, signal, self.reads)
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

    response: Samples | Factors
    waveform: Waveform | None = None
    reads: Band | None = None

    def __call__(self, signal: Samples) -> Samples:
        response, signal = _checked(self.response, signal, self.reads)
        symbols = (self.waveform or OFDM).gather(_on_subcarriers(response, signal, self.reads))
        return regrouped(symbols, symbols.shape[1], -1)
