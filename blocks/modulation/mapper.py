"""Bits to symbols."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from blocks.kernels.arrays import Array, Bits, Samples, aligned, as_bits, frames_first, frames_last
from blocks.kernels.jit import kernel
from blocks.modulation.constellations import constellation, label_length, turned

_U = np.uint64
_ONES = _U(0x0101010101010101)


@dataclass(frozen=True, eq=False)
class Mapper:
    """Map bits to unit-energy symbols, filling the first stream first.

    (frames, bits) -> (frames, streams, symbols)

    `modulation` is anything that `constellation` takes.

    >>> Mapper("bpsk", streams=2)(np.array([[0, 1, 1, 1]])).real
    array([[[ 1., -1.],
            [-1., -1.]]])
    """

    modulation: Any = "qpsk"
    streams: int = 1
    dtype: type = np.complex128

    def __call__(self, bits: Bits) -> Samples:
        points = constellation(self.modulation)
        stored = frames_last(as_bits("the mapper's input", bits, empty=True), np.uint8)
        length, frames = stored.shape
        width = label_length(points)
        if self.streams < 1 or length % (width * self.streams):
            raise ValueError(
                f"{length} bits do not fill {self.streams} streams with {width} bits a symbol"
            )
        symbols = aligned((length // width, frames), self.dtype)
        if symbols.size:
            whole = np.pad(stored, [(0, 0), (0, -frames % 8)]) if frames % 8 else stored
            _map(whole.view(np.uint64), width, points.astype(self.dtype), symbols)
        symbols = symbols.reshape(self.streams, len(symbols) // self.streams, frames)
        return turned(self.modulation, frames_first(symbols))


@kernel
def _map(bits: Array, width: int, points: Array, symbols: Array) -> None:
    """Look up the point of each label.

    A word of `bits` has one of eight frames in each byte. So have a label's two halves.
    """
    count, frames = symbols.shape
    words = bits.shape[1]
    for n in range(count):
        for word in range(words):
            low = high = _U(0)
            for row in range(n * width, (n + 1) * width):
                leaving = low >> _U(7) & _ONES
                high = high << _U(1) | leaving
                low = (low ^ leaving << _U(7)) << _U(1)
                low |= bits[np.uintp(row), word]
            for f in range(8 * word, min(8 * word + 8, frames)):
                symbols[n, np.uintp(f)] = points[(high & _U(255)) << _U(8) | low & _U(255)]
                low = low >> _U(8)
                high = high >> _U(8)
