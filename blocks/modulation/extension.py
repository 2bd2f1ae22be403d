"""Spectrum extension: a block's DFT, repeated cyclically to fill more subcarriers."""

from dataclasses import dataclass

import numpy as np

from blocks.kernels.arrays import Array, Samples, regrouped, taken
from blocks.kernels.fft import dft, idft


@dataclass(frozen=True)
class SpectrumExtension:
    """Spread each block of so many `symbols` over more `subcarriers`, equally on both sides.

    (frames, streams, blocks x symbols) -> (frames, streams, blocks x subcarriers), both in time

    >>> extended = SpectrumExtension(2, 4)(idft(np.array([[[1, 2]]])))
    >>> dft(extended).real.round(9)
    array([[[2., 1., 2., 1.]]])
    """

    symbols: int
    subcarriers: int

    def __call__(self, signal: Samples) -> Samples:
        streams = signal.shape[1]
        spectrum = dft(regrouped(signal, streams, -1, self.symbols))
        return regrouped(idft(taken(spectrum, self._sources)), streams, -1)

    def copies(self, values: Array) -> list[Array]:
        """Sort values on the subcarriers by the DFT bin that those carry.

        (frames, ..., blocks x subcarriers) -> a (frames, ..., blocks x symbols) for each copy

        A bin with fewer copies than others has zeros in the last.
        """
        outer = values.shape[1:-1]
        blocks = regrouped(values, *outer, -1, self.subcarriers)
        first = (np.arange(self.symbols) - self._sources[0]) % self.symbols
        copies = []
        for start in range(0, self.subcarriers, self.symbols):
            copy = taken(blocks, np.minimum(first + start, self.subcarriers - 1))
            copy[..., first + start >= self.subcarriers] = 0
            copies.append(regrouped(copy, *outer, -1))
        return copies

    @property
    def _sources(self) -> Array:
        """Return the DFT bin on each subcarrier."""
        return (np.arange(self.subcarriers) - (self.subcarriers - self.symbols) // 2) % self.symbols
