"""CommPy's own routines as blocks, with our shapes and our LLR sign. They are slow."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from blocks.coding.convolutional import standard_trellis
from blocks.from_commpy import commpy
from blocks.kernels.arrays import Array, Bits, Reals, Samples, as_bits, as_mse, frames_first, shaped

_CLIP = 500.0  # viterbi_decode clips LLRs here


def _trellis(trellis: Any) -> Any:
    return standard_trellis() if trellis is None else trellis


@dataclass(frozen=True)
class CommPyEncoder:
    """Encode with CommPy's `conv_encode` and a zero tail. The default trellis is (133,171).

    (frames, bits) -> (frames, coded bits)
    """

    trellis: Any = None

    def __call__(self, bits: Bits) -> Bits:
        conv_encode = commpy("channelcoding").conv_encode
        frames = as_bits("the encoder's input", bits).astype(int)
        return np.array([conv_encode(frame, _trellis(self.trellis)) for frame in frames], np.uint8)


@dataclass(frozen=True)
class CommPyDecoder:
    """Find the most likely codeword with a zero tail, by CommPy's `viterbi_decode`.

    (frames, coded bits) LLRs -> (frames, bits)
    """

    trellis: Any = None

    def __call__(self, llrs: Reals) -> Bits:
        frames = shaped("the decoder's input", llrs, "frames", "coded bits")
        return np.array([self._decode(frame) for frame in frames], np.uint8)

    def _decode(self, llrs: Reals) -> Array:
        viterbi_decode = commpy("channelcoding").viterbi_decode
        trellis = _trellis(self.trellis)
        memory = int(trellis.total_memory)
        steps = len(llrs) // trellis.n
        # CommPy ignores termination, so certain zeros follow the frame. Scaling changes no path's
        # rank, and keeps the LLRs far below both the clip and those zeros.
        scale = _CLIP / max(np.abs(llrs).sum(), np.finfo(float).tiny * _CLIP)
        padded = np.concatenate([-scale * llrs, np.full(memory * trellis.n, -_CLIP)])
        decoded = viterbi_decode(padded, trellis, tb_depth=steps + memory, decoding_type="soft")
        return decoded[: steps - memory]


@dataclass(frozen=True)
class CommPyInterleaver:
    """A `RandInterlv`, forwards or, with `inverse`, backwards.

    (frames, bits) -> (frames, bits)
    """

    interleaver: Any
    inverse: bool = False

    def __call__(self, values: Array) -> Array:
        frames = shaped("the interleaver's input", values, "frames", len(self.interleaver.p_array))
        permute = self.interleaver.deinterlv if self.inverse else self.interleaver.interlv
        return np.array([permute(frame) for frame in frames])


@dataclass(frozen=True)
class CommPyMapper:
    """A modem's `modulate`, scaled to unit energy.

    (frames, bits) -> (frames, streams, symbols)
    """

    modem: Any
    streams: int = 1

    def __call__(self, bits: Bits) -> Samples:
        frames = as_bits("the mapper's input", bits).astype(int)
        symbols = np.array([self.modem.modulate(frame) for frame in frames], np.complex128)
        return symbols.reshape(len(frames), self.streams, -1) / np.sqrt(self.modem.Es)


@dataclass(frozen=True, eq=False)
class CommPyDemapper:
    """A modem's soft `demodulate`: exact LLRs. `mse` is as for `Demapper`.

    (frames, streams, symbols) -> (frames, bits)
    """

    modem: Any
    mse: Reals | float

    def __call__(self, symbols: Samples) -> Reals:
        symbols = shaped("the demapper's input", symbols, "frames", "streams", "symbols")
        mse = frames_first(as_mse("the demapper's mse", self.mse, symbols.shape))
        llrs = [self._demap(z, e) for z, e in np.broadcast(symbols, mse)]
        return np.reshape(llrs, (len(symbols), -1))

    def _demap(self, symbol: Any, mse: Any) -> Array:
        if mse == 1:
            return np.zeros(self.modem.num_bits_symbol)
        unbiased = np.array([symbol * np.sqrt(self.modem.Es) / (1 - mse)])
        variance = self.modem.Es * mse / (1 - mse)
        # CommPy's exp() underflows at low noise. There it is given the least variance that it can
        # take, and its LLRs, which by then are proportional to 1 / variance, are scaled back.
        usable = max(variance, np.abs(unbiased - self.modem.constellation).max() ** 2 / 700)
        return -self.modem.demodulate(unbiased, "soft", usable) * usable / variance
