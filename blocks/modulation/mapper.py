"""Bits to symbols."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from blocks.kernels.arrays import Array, Bits, Samples, aligned, as_bits, frames_first, frames_last
from blocks.kernels.jit import kernel
from blocks.modulation.constellations import constellation, label_length, turned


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
        (length, frames), width = stored.shape, label_length(points)
        if self.streams < 1 or length % (width * self.streams):
            raise ValueError(
                f"{length} bits do not fill {self.streams} streams with {width} bits a symbol"
            )
        symbols = aligned((length // width, frames), self.dtype)
        if symbols.size:
            _map(stored, width, points.astype(self.dtype), symbols)
        symbols = symbols.reshape(self.streams, len(symbols) // self.streams, frames)
        return turned(self.modulation, frames_first(symbols))


@kernel
def _map(bits: Array, width: int, points: Array, symbols: Array) -> None:
    count, frames = symbols.shape
    labels = np.empty(frames, np.uint32)
    for n in range(count):
        labels[:] = 0
        for row in range(n * width, (n + 1) * width):
            for f in range(frames):
                labels[f] = 2 * labels[f] + bits[row, f]
        for f in range(frames):
            symbols[n, f] = points[labels[f]]
