"""The encoder and the decoder of the 5G NR LDPC code."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from blocks.coding.nr_graph import check_decodable, check_lengths, graph_of
from blocks.coding.quantizer import Llrs, quantize
from blocks.kernels.arrays import (
    Array,
    Bits,
    Reals,
    as_bits,
    frames_first,
    shaped,
)
from blocks.kernels.jit import helper, kernel
from blocks.kernels.simd import (
    SHORT_LANES,
    add,
    excess,
    fill_short,
    less,
    load,
    maximum,
    minimum,
    packs,
    shift_right,
    store,
    subtract,
    where_less,
    xor,
)

# LLRs are held as int16. A bit is in at most 30 checks, so no sum overflows.
_UNIT, _MOST_GIVEN, _MOST_TOLD = 32, 2000, 1000
_KNEE = 80  # log(1 + exp(-x)) is taken as (2.5 - x)+ / 4


@dataclass(frozen=True)
class LdpcEncoder:
    """The code of 3GPP TS 38.212 with k message bits in n, without CRC, redundancy version 0.

    (frames, k) -> (frames, n)

    A frame of several times k bits is encoded as that many codewords, one after the other.

    >>> LdpcEncoder(12, 16)(np.ones((1, 12), int))
    array([[1, 1, 1, 1, 1, 1, 1, 1, 0, 0, 0, 0, 0, 0, 0, 0]], dtype=uint8)
    """

    k: int
    n: int

    def __post_init__(self) -> None:
        check_lengths(self.k, self.n)

    def __call__(self, bits: Bits) -> Bits:
        bits, graph = as_bits("the encoder's input", bits), graph_of(self.k, self.n)
        messages = _words("the encoder's input", bits, self.k).T
        words = np.zeros((graph.size, messages.shape[1]), np.uint8)
        words[: self.k] = messages
        _encode(*graph.recipe, words)
        return _frames(words[graph.sent], len(bits))


@dataclass(frozen=True)
class LdpcDecoder:
    """Layered belief propagation, which ends for each codeword once it meets all its checks.

    (frames, n) -> (frames, k)

    Floats are LLRs, positive meaning 0; with `hard`, only their signs count. Integers are hard
    bits. A frame may hold several codewords. LLRs are rounded to 1/32 and clipped at 62.
    Lengths that it could not decode even without noise are refused.

    >>> LdpcDecoder(12, 24)(np.full((1, 24), -0.5) + 3 * (np.arange(24) > 0))
    array([[0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0]], dtype=uint8)
    """

    k: int
    n: int
    iterations: int = 20
    hard: bool = False

    def __post_init__(self) -> None:
        check_decodable(self.k, self.n)
        if not isinstance(self.iterations, int | np.integer) or self.iterations < 1:
            raise ValueError(f"iterations = {self.iterations!r} must be a whole number above 0")

    def __call__(self, llrs: Array) -> Bits:
        beliefs = self._beliefs(self._given(llrs), self.k)
        return _frames((beliefs < 0).view(np.uint8), len(llrs))

    def extrinsic(self, llrs: Reals) -> Reals:
        """What the code and all other values say about each one: (frames, n) -> (frames, n)."""
        given, graph = self._given(llrs), graph_of(self.k, self.n)
        own = np.rint(given.clip(-_MOST_GIVEN / _UNIT, _MOST_GIVEN / _UNIT) * _UNIT)
        return _frames((self._beliefs(given, graph.size)[graph.sent] - own.T) / _UNIT, len(llrs))

    def _given(self, llrs: Array) -> Array:
        llrs = shaped("the decoder's input", llrs, "frames", "coded bits")
        if llrs.dtype.kind != "f":
            bits = as_bits("the decoder's input, unless it is float LLRs,", llrs)
            llrs = (1.0 - 2.0 * bits) * self._trust
        elif self.hard:
            llrs = np.sign(llrs) * self._trust
        return _words("the decoder's input", llrs, self.n)

    @property
    def _trust(self) -> float:
        """The LLR of a hard bit: that of the binary channel whose capacity is a little above the
        code's rate, since that is where the decoder's choice matters."""
        p = np.geomspace(1e-4, 0.5, 200)
        entropy = -p * np.log2(p) - (1 - p) * np.log2(1 - p)
        return float(np.interp(0.85 * (1 - self.k / self.n), entropy, np.log(1 / p - 1)))

    def _beliefs(self, given: Array, count: int) -> Array:
        """The posterior LLRs of the first `count` bits of each codeword, in the kernel's units."""
        graph, words = graph_of(self.k, self.n), len(given)
        beliefs = np.empty((count, -(-words // SHORT_LANES) * SHORT_LANES), np.int16)
        sizes = graph.size, len(graph.checks.bits), self.n + 32
        belief, told, heard = (packs(size, np.int16) for size in sizes)
        rows = beliefs.reshape(-1, SHORT_LANES)
        llrs = Llrs.of(given, _UNIT, _MOST_GIVEN)
        _decode(llrs, graph.sent, *graph.checks, int(self.iterations), belief, told, heard, rows)
        return beliefs[:, :words]


def _words(what: str, frames: Array, length: int) -> Array:
    """(codewords, length), with each frame's codewords among them."""
    if frames.shape[1] % length:
        raise ValueError(f"{what} has {frames.shape[1]} values a frame, but needs {length}")
    return frames.reshape(-1, length)


def _frames(words: Array, frames: int) -> Array:
    return frames_first(words).reshape(frames, -1)


@kernel
def _encode(starts: Array, bits: Array, words: Array) -> None:
    for check in range(len(starts) - 1):
        parity = words[bits[starts[check + 1] - 1]]
        for edge in range(starts[check], starts[check + 1] - 1):
            known = words[bits[edge]]
            for f in range(len(parity)):
                parity[f] ^= known[f]


@helper
def _box(a: Any, b: Any) -> Any:
    """The magnitude of the LLR of the sum of two bits, from their own magnitudes."""
    low, knee = minimum(a, b), fill_short(_KNEE)
    lost = subtract(excess(knee, subtract(maximum(a, b), low)), excess(knee, add(a, b)))
    return subtract(low, shift_right(add(lost, fill_short(2)), fill_short(2)))


@kernel
def _decode(
    given: Llrs,
    sent: Array,
    starts: Array,
    bits: Array,
    iterations: int,
    belief: Array,
    told: Array,
    heard: Array,
    out: Array,
) -> None:
    """A check tells its least sure bit the sum of all others, and the rest the sum of all.

    That does about as well as the exact rule, for a third of the work. A lane's
    beliefs are copied out when it first meets its checks, so later iterations cannot change them.
    """
    words, zero = given.words, fill_short(0)
    groups = -(-words // SHORT_LANES)
    for group in range(groups):
        for row in range(len(belief)):
            store(belief, row, zero)
        for row in range(len(told)):
            store(told, row, zero)
        quantize(given, group, heard)
        for n in range(len(sent)):
            total = minimum(add(load(belief, sent[n]), load(heard, n)), fill_short(_MOST_GIVEN))
            store(belief, sent[n], maximum(total, fill_short(-_MOST_GIVEN)))

        busy = fill_short(-1)
        for iteration in range(iterations):
            for check in range(len(starts) - 1):
                start, end = starts[check], starts[check + 1]
                least, others, signs = fill_short(32767), fill_short(_MOST_TOLD), zero
                for edge in range(start, end):
                    value = subtract(load(belief, bits[edge]), load(told, edge))
                    store(heard, edge - start, value)
                    size, signs = maximum(value, subtract(zero, value)), xor(signs, value)
                    if edge > start:
                        others = _box(others, maximum(size, least))
                    least = minimum(size, least)
                everyone = _box(others, minimum(least, fill_short(_MOST_GIVEN)))
                for edge in range(start, end):
                    value = load(heard, edge - start)
                    size = maximum(value, subtract(zero, value))
                    size = where_less(least, size, everyone, others)
                    message = where_less(xor(signs, value), zero, subtract(zero, size), size)
                    store(told, edge, message)
                    store(belief, bits[edge], add(value, message))

            failing = zero
            for check in range(len(starts) - 1 if iteration < iterations - 1 else 0):
                signs = zero
                for edge in range(starts[check], starts[check + 1]):
                    signs = xor(signs, load(belief, bits[edge]))
                failing = where_less(signs, zero, busy, failing)
                if less(failing, zero) == less(busy, zero):
                    break
            if less(busy, failing):
                for bit in range(len(out) // groups):
                    row = bit * groups + group
                    store(out, row, where_less(busy, failing, load(belief, bit), load(out, row)))
            busy = failing
            if not less(busy, zero):
                break
