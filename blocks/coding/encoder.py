"""The convolutional encoder."""

import warnings
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from blocks.coding.convolutional import STANDARD, Code, catastrophe, is_catastrophic
from blocks.kernels.arrays import Array, Bits, as_bits, frames_first, frames_last
from blocks.kernels.jit import kernel


@dataclass(frozen=True)
class TrellisBlock:
    """What the encoder and the decoders are built from.

    `trellis` is a feed-forward rate-1/n CommPy `Trellis` up to constraint length 9; the default is
    the (133,171) code. `rate` = "2/3" or "3/4" punctures a rate-1/2 code as IEEE 802.11a does.
    """

    trellis: Any = None
    rate: str | None = None
    _code: Code = field(init=False, repr=False)

    def __post_init__(self) -> None:
        if isinstance(self.trellis, Code):  # a link's own, which is checked, and needs no CommPy
            code = self.trellis
        else:
            given = self.trellis
            code = Code.of_generators(STANDARD) if given is None else Code.of(given)
            code = code.punctured(self.rate)
            if isinstance(self, ConvolutionalEncoder) and is_catastrophic(code):
                warnings.warn(catastrophe(code), stacklevel=3)
        object.__setattr__(self, "_code", code)


@dataclass(frozen=True)
class ConvolutionalEncoder(TrellisBlock):
    """Add the zero tail, encode and puncture.

    (frames, bits) -> (frames, coded bits)

    >>> ConvolutionalEncoder()(np.array([[1]]))
    array([[1, 1, 0, 1, 1, 1, 1, 1, 0, 0, 1, 0, 1, 1]], dtype=uint8)
    """

    def __call__(self, bits: Bits) -> Bits:
        message = frames_last(as_bits("the encoder's input", bits), np.uint8)
        sent = self._code.sent(len(message) + self._code.memory)
        coded = np.zeros((len(sent), message.shape[1]), np.uint8)
        _encode(message, self._code.taps, sent, coded)
        return frames_first(coded)


@kernel
def _encode(message: Array, taps: Array, sent: Array, coded: Array) -> None:
    length, frames = message.shape
    for row in range(len(sent)):
        step, output = divmod(sent[row], len(taps))
        for delay in range(max(0, step - length + 1), min(taps.shape[1], step + 1)):
            if taps[output, delay]:
                for f in range(frames):
                    coded[row, f] ^= message[step - delay, f]
