"""The convolutional encoder."""

import warnings
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from blocks.coding.convolutional import STANDARD, Code, catastrophe, is_catastrophic
from blocks.coding.register import check_circle, inputs_of
from blocks.kernels.arrays import Array, Bits, as_bits, frames_first, frames_last
from blocks.kernels.jit import kernel


@dataclass(frozen=True)
class TrellisBlock:
    """What the encoder and the decoders are built from.

    `trellis` is a rate-1/n CommPy `Trellis` up to constraint length 9, recursive or not; the
    default is the (133,171) code. `rate` = "2/3" or "3/4" punctures a rate-1/2 code as IEEE 802.11a
    does. `termination` is "zero", a tail that empties the register, or "tail-biting", which starts
    in the state that it ends in.
    """

    trellis: Any = None
    rate: str | None = None
    termination: str = field(default="zero", kw_only=True)
    _code: Code = field(init=False, repr=False)

    def __post_init__(self) -> None:
        if isinstance(self.trellis, Code):  # a link's own, which is checked, and needs no CommPy
            code = self.trellis
        else:
            given = self.trellis
            code = Code.of_generators(STANDARD) if given is None else Code.of(given)
            code = code.punctured(self.rate).terminated(self.termination)
            if isinstance(self, ConvolutionalEncoder) and is_catastrophic(code):
                warnings.warn(catastrophe(code), stacklevel=3)
        object.__setattr__(self, "_code", code)


@dataclass(frozen=True)
class ConvolutionalEncoder(TrellisBlock):
    """Add the tail, encode and puncture.

    (frames, bits) -> (frames, coded bits)

    >>> ConvolutionalEncoder()(np.array([[1]]))
    array([[1, 1, 0, 1, 1, 1, 1, 1, 0, 0, 1, 0, 1, 1]], dtype=uint8)
    """

    def __call__(self, bits: Bits) -> Bits:
        message = frames_last(as_bits("the encoder's input", bits), np.uint8)
        if self._code.bites_tail:
            check_circle(self._code, len(message))
        return frames_first(encoded(self._code, inputs_of(self._code, message)))


def encoded(code: Code, inputs: Bits) -> Bits:
    """Return the coded bits for the shift register's inputs. Both have the frames last."""
    sent = code.sent(len(inputs) + code.tail)
    if code.bites_tail:
        inputs = np.vstack([inputs[-code.memory :], inputs])
        sent = sent + code.memory * len(code.taps)
    coded = np.zeros((len(sent), inputs.shape[1]), np.uint8)
    _encode(inputs, code.taps, sent, coded)
    return coded


@kernel
def _encode(message: Array, taps: Array, sent: Array, coded: Array) -> None:
    length, frames = message.shape
    for row in range(len(sent)):
        step, output = divmod(sent[row], len(taps))
        for delay in range(max(0, step - length + 1), min(taps.shape[1], step + 1)):
            if taps[output, delay]:
                for f in range(frames):
                    coded[row, f] ^= message[step - delay, f]
