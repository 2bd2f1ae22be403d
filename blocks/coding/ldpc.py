"""The encoder and the decoder of the 5G NR LDPC code."""

from dataclasses import dataclass, field
from typing import TYPE_CHECKING

import numpy as np

from blocks.coding.check_rule import UNIT
from blocks.coding.codewords import as_llrs, check_whole, frames_of, words_of
from blocks.coding.layered import Some, Tanner, as_given, beliefs_of
from blocks.coding.ldpc_algorithms import LAYERED, algorithm_of
from blocks.coding.nr_graph import Graph, check_decodable, check_lengths, graph_of
from blocks.kernels.arrays import Array, Bits, Reals, as_bits
from blocks.kernels.jit import kernel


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
        bits = as_bits("the encoder's input", bits)
        graph = graph_of(self.k, self.n)
        messages = words_of("the encoder's input", bits, self.k).T
        return frames_of(codewords_of(graph, messages)[graph.sent], len(bits))


class Propagation:
    """What the decoders of all parity checks share."""

    if TYPE_CHECKING:
        iterations: int
        hard: bool
        exact: bool
        algorithm: str

        @property
        def graph(self) -> Tanner: ...

    def __call__(self, llrs: Array) -> Bits:
        beliefs = self._beliefs(self._given(llrs), "message")
        return frames_of((beliefs < 0).view(np.uint8), len(llrs))

    def extrinsic(self, llrs: Reals, *, all_iterations: bool = False) -> Reals:
        """Return the extrinsic LLRs of the coded bits: (frames, n) -> (frames, n).

        They stay small where a codeword stops early, which `all_iterations` prevents.
        """
        given = self._given(llrs)
        beliefs = self._beliefs(given, "sent", all_iterations) / UNIT
        return frames_of(beliefs - as_given(given, self.exact, self.algorithm).T, len(llrs))

    def _given(self, llrs: Array) -> Array:
        trust = self._trust if self.hard or np.asarray(llrs).dtype.kind != "f" else 0.0
        return words_of(
            "the decoder's input", as_llrs(llrs, self.hard, trust), len(self.graph.sent)
        )

    @property
    def _trust(self) -> float:
        """Return the LLR of a hard bit: that of the binary channel whose capacity is a little above
        the code's rate, since that is where the decoder's choice matters.
        """
        p = np.geomspace(1e-4, 0.5, 200)
        rate = len(self.graph.message) / len(self.graph.sent)
        entropy = -p * np.log2(p) - (1 - p) * np.log2(1 - p)
        return float(np.interp(0.85 * (1 - rate), entropy, np.log(1 / p - 1)))

    def _beliefs(self, given: Array, wanted: Some, all_iterations: bool = False) -> Array:
        how = self.exact, all_iterations, self.algorithm
        return beliefs_of(self.graph, given, "sent", self.iterations, wanted, *how)


@dataclass(frozen=True)
class LdpcDecoder(Propagation):
    """Layered belief propagation, which ends for each codeword once it meets all its checks.

    (frames, n) -> (frames, k)

    Floats are LLRs, positive meaning 0; with `hard`, only their signs count. Integers are hard
    bits. A frame may hold several codewords. LLRs are rounded to 1/32 and clipped at 62, unless
    it is `exact`, which is the sum-product rule. `algorithm` is a value of `ldpc_decoder`.
    Lengths that it could not decode even without noise are refused.

    >>> LdpcDecoder(12, 24)(np.full((1, 24), -0.5) + 3 * (np.arange(24) > 0))
    array([[0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0]], dtype=uint8)
    """

    k: int
    n: int
    iterations: int = 20
    hard: bool = False
    exact: bool = field(default=False, kw_only=True)
    algorithm: str = field(default=LAYERED, kw_only=True)

    def __post_init__(self) -> None:
        check_decodable(self.k, self.n)
        try:
            algorithm_of(self.algorithm)
        except ValueError as error:
            raise ValueError(f"algorithm = {self.algorithm!r} {error}") from None
        check_whole(1, iterations=self.iterations)

    @property
    def graph(self) -> Graph:
        return graph_of(self.k, self.n)


def codewords_of(graph: Graph, messages: Array) -> Bits:
    """Encode (k, codewords) messages into (all bits that take part, codewords)."""
    codewords = np.zeros((graph.size, messages.shape[1]), np.uint8)
    codewords[: graph.k] = messages
    follow(*graph.recipe, codewords)
    return codewords


@kernel
def follow(starts: Array, bits: Array, codewords: Array) -> None:
    """Add to the last bit of each check its others, in (bits, words)."""
    for check in range(len(starts) - 1):
        parity = codewords[bits[starts[check + 1] - 1]]
        for edge in range(starts[check], starts[check + 1] - 1):
            known = codewords[bits[edge]]
            for f in range(len(parity)):
                parity[f] ^= known[f]
