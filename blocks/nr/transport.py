"""The 5G NR transport block: CRCs, segmentation, LDPC and rate matching (3GPP TS 38.212, 6.2)."""

import math
from dataclasses import dataclass
from functools import cached_property, lru_cache
from numbers import Integral

import numpy as np

from blocks.coding.check_rule import UNIT
from blocks.coding.codewords import as_llrs, check_whole
from blocks.coding.crc import Crc
from blocks.coding.layered import as_given, beliefs_of
from blocks.coding.ldpc import codewords_of
from blocks.coding.nr_graph import Graph, columns_for
from blocks.kernels.arrays import (
    Array,
    Bits,
    Reals,
    as_bits,
    frames_first,
    frames_last,
    real_type,
    shaped,
    swapped,
)
from blocks.kernels.jit import kernel
from blocks.kernels.simd import add, filled, lanes_of, multiply, read_real, where_less, write_real

_OF_PARTS = Crc("crc24b")
_SURE = 1e30


@dataclass(frozen=True)
class TransportBlock:
    """A transport block's sizes, its encoder, and the steps of a receiver with a HARQ buffer.

    Such a buffer holds a value for every bit of every part, with the parts changing fastest.
    """

    bits: int
    coded_bits: int
    rate: float
    bits_per_symbol: int
    streams: int = 1
    exact: bool = False  # whether it is decoded by the sum-product rule
    algorithm: str = "layered"  # a value of `ldpc_decoder`

    def __post_init__(self) -> None:
        sizes = self.bits, self.coded_bits, self.bits_per_symbol, self.streams
        if not (all(isinstance(n, Integral) and n > 0 for n in sizes) and 0 < self.rate < 1):
            raise ValueError("a transport block needs whole sizes above 0, and a rate below 1")
        unit = self.bits_per_symbol * self.streams
        if self.coded_bits % unit or self.coded_bits < unit * self.parts:
            raise ValueError(f"{self.coded_bits} coded bits do not fill whole units of {unit}")
        if (self.bits + self.crc.length) % self.parts:
            raise ValueError(
                f"{self.bits} bits and their CRC do not split into {self.parts} equal parts, as "
                "every size of TS 38.214 does"
            )

    @cached_property
    def crc(self) -> Crc:
        return Crc("crc24a" if self.bits > 3824 else "crc16")

    @cached_property
    def parts(self) -> int:
        most = 8448 if self._number == 1 else 3840
        size = self.bits + self.crc.length
        return 1 if size <= most else math.ceil(size / (most - _OF_PARTS.length))

    @cached_property
    def lengths(self) -> list[int]:
        """Return the length of each code block after rate matching (5.4.2.1)."""
        unit = self.bits_per_symbol * self.streams
        each, odd = divmod(self.coded_bits // unit, self.parts)
        return [unit * each] * (self.parts - odd) + [unit * (each + 1)] * odd

    def graph(self, versions: tuple[int, ...], part: int = -1) -> Graph:
        """Return the Tanner graph of a code block, after these redundancy versions."""
        size = self.bits + self.crc.length
        k = size // self.parts + _OF_PARTS.length * (self.parts > 1)
        return _graph(
            k, self.lengths[part], self._number, columns_for(self._number, size), versions
        )

    def encoded(self, bits: Bits, version: int) -> Bits:
        """Attach the CRCs, segment, encode and rate-match (frames, bits) for a redundancy
        version.
        """
        bits = shaped(
            "the encoder's input", as_bits("the encoder's input", bits), "frames", self.bits
        )
        parts = frames_last(self.crc(bits), np.uint8).reshape(self.parts, -1, len(bits))
        messages = swapped(parts, 0, 1).reshape(parts.shape[1], -1)
        messages = _OF_PARTS(messages.T).T if self.parts > 1 else messages
        codewords = codewords_of(self.graph((version,)), messages)
        return frames_first(codewords.reshape(-1, len(bits)).take(_places(self, version), axis=0))

    def buffer_length(self, versions: tuple[int, ...]) -> int:
        return self.graph(versions).size * self.parts

    def recovered(
        self, llrs: Reals, version: int, length: int, scrambling: Bits | None = None
    ) -> Reals:
        """Return a buffer of this length with one version's LLRs in their places.

        With a `scrambling` sequence, they are descrambled on the way.
        """
        llrs = shaped("the decoder's input", llrs, "frames", self.coded_bits)
        buffer: Array = np.empty((length, len(llrs)), real := real_type(llrs.dtype))
        moves, unsent = _moves(self, version, length)
        buffer[unsent] = 0
        flips = np.zeros(self.coded_bits, np.uint8) if scrambling is None else scrambling
        _add_rows(frames_last(llrs, real), flips, moves, buffer)
        return frames_first(buffer)

    def decoded(
        self, buffer: Reals, versions: tuple[int, ...], iterations: int
    ) -> tuple[Bits, Array]:
        """Return the bits, and whether each frame's CRC holds."""
        graph = self.graph(versions)
        frames = len(buffer)
        beliefs = self._beliefs(
            buffer, graph, iterations, graph.k - _OF_PARTS.length * (self.parts > 1)
        )
        parts = (beliefs < 0).view(np.uint8).reshape(-1, self.parts, frames)
        bits = frames_first(swapped(parts, 0, 1).reshape(-1, frames))
        # Knowing nothing reads as all zeros, which would pass.
        known = (beliefs[::8] != 0).sum(axis=0).reshape(-1, frames).sum(axis=0)
        received = known > 0.75 * len(beliefs[::8]) * self.parts
        return bits[:, : self.bits], self.crc.check(bits) & received

    def extrinsic(
        self,
        llrs: Reals,
        stored: Reals | None,
        versions: tuple[int, ...],
        iterations: int,
        all_iterations: bool = False,
    ) -> Reals:
        """Return the extrinsic LLRs of the last redundancy version's coded bits."""
        graph = self.graph(versions)
        length = graph.size * self.parts if stored is None else stored.shape[1]
        buffer = self.recovered(llrs, versions[-1], length) + (0 if stored is None else stored)
        beliefs = self._beliefs(buffer, graph, iterations, graph.size, all_iterations)
        beliefs = beliefs.reshape(-1, len(llrs))
        return frames_first(beliefs[_places(self, versions[-1])] / UNIT) - as_given(
            llrs, self.exact, self.algorithm
        )

    def _beliefs(
        self, buffer: Reals, graph: Graph, iterations: int, count: int, all_iterations: bool = False
    ) -> Array:
        first = 2 * graph.lifting
        stored = frames_last(buffer, buffer.dtype)
        given = stored.reshape(-1, self.parts * len(buffer))[first : graph.size].T
        bits = range(first, graph.size)
        wanted = range(count)
        return beliefs_of(
            graph, given, bits, iterations, wanted, self.exact, all_iterations, self.algorithm
        )

    @property
    def _number(self) -> int:
        small = self.bits <= 292 or (self.bits <= 3824 and self.rate <= 0.67)
        return 2 if small or self.rate <= 0.25 else 1


@dataclass(frozen=True)
class _Coder:
    bits: int
    coded_bits: int
    rate: float
    bits_per_symbol: int
    streams: int = 1
    redundancy_version: int = 0

    def __post_init__(self) -> None:
        if self.redundancy_version not in range(4) or not self._block:
            raise ValueError(f"redundancy_version = {self.redundancy_version!r} must be 0 to 3")

    @cached_property
    def _block(self) -> TransportBlock:
        sizes = self.bits, self.coded_bits, self.rate, self.bits_per_symbol, self.streams
        return TransportBlock(*sizes)


@dataclass(frozen=True)
class TransportBlockEncoder(_Coder):
    """The uplink's shared channel, up to its scrambling. `rate` is the one of the MCS table.

    (frames, bits) -> (frames, coded bits)

    >>> TransportBlockEncoder(1352, 7200, 193 / 1024, 2)(np.ones((3, 1352), int)).shape
    (3, 7200)
    """

    def __call__(self, bits: Bits) -> Bits:
        return self._block.encoded(bits, int(self.redundancy_version))


@dataclass(frozen=True)
class TransportBlockDecoder(_Coder):
    """The reverse of `TransportBlockEncoder`, for one transmission.

    (frames, coded bits) LLRs -> (frames, bits)

    >>> sizes = 24, 96, 0.3, 2
    >>> coded = TransportBlockEncoder(*sizes)(np.ones((1, 24), int))
    >>> int(TransportBlockDecoder(*sizes)(4 - 8.0 * coded).sum())
    24
    """

    iterations: int = 20

    def __call__(self, llrs: Reals) -> Bits:
        block = self._block
        version = int(self.redundancy_version)
        check_whole(1, iterations=self.iterations)
        if not block.graph((version,), 0).rounds:
            raise ValueError(f"redundancy version {version} alone cannot be decoded at these sizes")
        buffer = block.recovered(
            as_llrs(llrs, False, 3.0), version, block.buffer_length((version,))
        )
        return block.decoded(buffer, (version,), self.iterations)[0]


_graph = lru_cache(maxsize=32)(Graph)


@lru_cache(maxsize=16)
def _places(block: TransportBlock, version: int) -> Array:
    """Return each coded bit's place in the buffer, with the bit interleaver of 5.4.2.2."""
    graph = block.graph((version,))
    places = []
    for part, length in enumerate(block.lengths):
        read = graph.read(version, length).reshape(block.bits_per_symbol, -1).T.ravel()
        places.append(read * block.parts + part)
    return np.concatenate(places)


@lru_cache(maxsize=16)
def _moves(block: TransportBlock, version: int, length: int) -> tuple[Array, Array]:
    """Return a row for each coded bit, and the places of the buffer that get none.

    A row has the bit's number, its place, and whether an earlier row has that place too.
    In their order, all code blocks advance together, as they do in the buffer.
    """
    order = np.argsort(np.concatenate(list(map(np.arange, block.lengths))), kind="stable")
    places = _places(block, version)[order]
    sent, firsts = np.unique(places, return_index=True)
    repeats = np.ones(len(order), bool)
    repeats[firsts] = False
    moves = np.stack([order, places, repeats], axis=1).astype(np.int32)
    return moves, np.setdiff1d(np.arange(length), sent, assume_unique=True)


@kernel
def _add_rows(values: Array, flips: Array, moves: Array, out: Array) -> None:
    """Add LLRs into the buffer. An infinite one is clipped, so that two that disagree give 0."""
    frames = out.shape[1]
    high = filled(out, _SURE)
    low = filled(out, -_SURE)
    whole = frames - frames % lanes_of(out)
    for move in range(len(moves)):
        n = np.intp(moves[move, 0])
        place = np.intp(moves[move, 1])
        repeats = moves[move, 2]
        sign = 1.0 - 2.0 * flips[n]
        for f in range(0, whole, lanes_of(out)):
            pack = multiply(read_real(values, n * frames + f), filled(out, sign))
            pack = where_less(high, pack, high, where_less(pack, low, low, pack))
            to = place * frames + f
            write_real(out, to, add(read_real(out, to), pack) if repeats else pack)
        for f in range(whole, frames):
            value = sign * values[n, f]
            value = _SURE if value > _SURE else -_SURE if value < -_SURE else value
            out[place, f] = out[place, f] + value if repeats else value
