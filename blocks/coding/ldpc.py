"""The encoder and the decoder of the 5G NR LDPC code."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from blocks.coding.nr_graph import Graph, check_decodable, check_lengths, graph_of
from blocks.coding.quantizer import Llrs, quantize
from blocks.coding.words import as_llrs, check_whole, frames_of, words_of
from blocks.kernels.arrays import (
    Array,
    Bits,
    Reals,
    as_bits,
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
UNIT, _MOST_GIVEN, _MOST_TOLD = 32, 2000, 1000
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
        messages = words_of("the encoder's input", bits, self.k).T
        return frames_of(codewords_of(graph, messages)[graph.sent], len(bits))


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
        check_whole(1, iterations=self.iterations)

    def __call__(self, llrs: Array) -> Bits:
        beliefs = self._beliefs(self._given(llrs), self.k)
        return frames_of((beliefs < 0).view(np.uint8), len(llrs))

    def extrinsic(self, llrs: Reals) -> Reals:
        """What the code and all other values say about each one: (frames, n) -> (frames, n)."""
        given, graph = self._given(llrs), graph_of(self.k, self.n)
        beliefs = self._beliefs(given, graph.size)[graph.sent] / UNIT
        return frames_of(beliefs - as_given(given).T, len(llrs))

    def _given(self, llrs: Array) -> Array:
        trust = self._trust if self.hard or np.asarray(llrs).dtype.kind != "f" else 0.0
        return words_of("the decoder's input", as_llrs(llrs, self.hard, trust), self.n)

    @property
    def _trust(self) -> float:
        """The LLR of a hard bit: that of the binary channel whose capacity is a little above the
        code's rate, since that is where the decoder's choice matters."""
        p = np.geomspace(1e-4, 0.5, 200)
        entropy = -p * np.log2(p) - (1 - p) * np.log2(1 - p)
        return float(np.interp(0.85 * (1 - self.k / self.n), entropy, np.log(1 / p - 1)))

    def _beliefs(self, given: Array, count: int) -> Array:
        """The posterior LLRs of the first `count` bits of each codeword, in the kernel's units."""
        graph = graph_of(self.k, self.n)
        return beliefs_of(graph, given, graph.sent, self.iterations, count)


def codewords_of(graph: Graph, messages: Array) -> Bits:
    """(k, words) -> (all bits that take part, words)"""
    words = np.zeros((graph.size, messages.shape[1]), np.uint8)
    words[: graph.k] = messages
    _encode(*graph.recipe, words)
    return words


def beliefs_of(graph: Graph, given: Array, bits: Array, iterations: int, count: int) -> Array:
    """From (words, values) LLRs of these `bits` to (count, words), in units of 1/32."""
    beliefs = np.empty((count, -(-len(given) // SHORT_LANES) * SHORT_LANES), np.int16)
    sizes = max(graph.size, int(bits.max()) + 1), len(graph.checks.bits), len(bits) + 32
    belief, told, heard = (packs(size, np.int16) for size in sizes)
    llrs, rows = Llrs.of(given, UNIT, _MOST_GIVEN), beliefs.reshape(-1, SHORT_LANES)
    _decode(llrs, bits, *graph.checks, int(iterations), belief, told, heard, rows)
    return beliefs[:, : len(given)]


def as_given(llrs: Reals) -> Reals:
    """As the decoder takes them in."""
    return np.rint(llrs.clip(-_MOST_GIVEN / UNIT, _MOST_GIVEN / UNIT) * UNIT) / UNIT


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
