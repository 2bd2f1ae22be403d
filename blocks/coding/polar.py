"""The polar code of the 5G NR uplink's control information."""

from dataclasses import dataclass, field
from fractions import Fraction
from functools import cached_property

import numpy as np

from blocks.coding.codewords import as_llrs, check_lengths, check_whole, frames_of, words_of
from blocks.coding.frame_code import Block, BlockCode
from blocks.coding.polar_packs import EIGHT
from blocks.coding.polar_search import TILE, one_path, with_list
from blocks.coding.polar_soft import exact_list, soft_cancellation
from blocks.coding.polar_structure import (
    CRC,
    MOST_SENT,
    fault_of,
    is_split,
    segment_of,
    structure_of,
    transform,
)
from blocks.kernels.arrays import Array, Bits, Reals, as_bits, frames_last, real_type
from blocks.kernels.simd import packs

_SURE = 2.0  # an LLR. One path is taken only if its CRC holds and no decision was closer


@dataclass(frozen=True)
class PolarEncoder:
    """The code of 3GPP TS 38.212 with k message bits in n: CRC11, rate matching and interleaving.

    (frames, k) -> (frames, n)

    From 1,013 bits, or from 360 in 1,088, a word has two segments with a CRC each, as in the
    standard. A frame of several times k bits is encoded as that many codewords in turn.

    >>> PolarEncoder(20, 64)(np.zeros((3, 40), int)).shape
    (3, 128)
    """

    k: int
    n: int

    def __post_init__(self) -> None:
        check_lengths(fault_of, self.k, self.n)

    def __call__(self, bits: Bits) -> Bits:
        bits = as_bits("the encoder's input", bits)
        given = words_of("the encoder's input", bits, self.k)
        if not is_split(self.k, self.n):
            return frames_of(self._segments(given), len(bits))
        halves = np.pad(given, [(0, 0), (self.k % 2, 0)]).reshape(2 * len(given), -1)
        coded = frames_of(self._segments(halves), len(given))
        return np.pad(coded, [(0, 0), (0, self.n % 2)]).reshape(len(bits), -1)

    def _segments(self, given: Bits) -> Bits:
        code = structure_of(*segment_of(self.k, self.n))
        messages = CRC(given).T
        codewords = np.zeros((code.size, messages.shape[1]), np.uint8)
        codewords[code.carrying] = messages
        transform(codewords)
        return codewords[code.sent]


@dataclass(frozen=True)
class PolarDecoder:
    """The CRC-aided list decoder: the best of `list_size` paths whose CRC holds, or else the best.

    (frames, n) -> (frames, k)

    Floats are LLRs, positive meaning 0; with `hard`, only their signs count. Integers are hard
    bits. A word skips the list if a single path meets the CRC without a close decision. If it is
    `exact`, every word gets the list, with exact LLRs and path costs in place of min-sum's.

    >>> coded = PolarEncoder(20, 64)(np.ones((1, 20), int))
    >>> int(PolarDecoder(20, 64)(1.0 - 2 * coded).sum())
    20
    """

    k: int
    n: int
    list_size: int = 8
    hard: bool = False
    exact: bool = field(default=False, kw_only=True)

    def __post_init__(self) -> None:
        check_lengths(fault_of, self.k, self.n)
        check_whole(1, 32, list_size=self.list_size)

    def __call__(self, llrs: Array) -> Bits:
        given = words_of("the decoder's input", as_llrs(llrs, self.hard, _SURE), self.n)
        if not is_split(self.k, self.n):
            return frames_of(self._segments(given), len(llrs))
        halves = given[:, : self.n - self.n % 2].reshape(2 * len(given), -1)
        decoded = frames_of(self._segments(halves), len(given))
        return decoded[:, self.k % 2 :].reshape(len(llrs), -1)

    def extrinsic(self, llrs: Reals) -> Reals:
        """Return what the frozen bits and all other values say about each one: (frames, n)."""
        given = words_of("the decoder's input", as_llrs(llrs, self.hard, _SURE), self.n)
        code = structure_of(*segment_of(self.k, self.n))
        segments = given[:, : self.n - self.n % code.n].reshape(-1, code.n)
        told = frames_of(soft_cancellation(code, segments), len(given))
        return np.pad(told, [(0, 0), (0, self.n % code.n)]).reshape(len(llrs), -1)

    def _segments(self, given: Array) -> Bits:
        code = structure_of(*segment_of(self.k, self.n))
        count = len(given)
        if self.exact:
            transform(inputs := exact_list(code, given, self.list_size))
            return inputs[code.carrying[: code.k]]
        received = np.empty((-(-count // TILE), code.size + 1, TILE), np.float32)
        found = np.empty((code.size, len(received) * TILE), np.uint8)
        lanes = -(-self.list_size // EIGHT) * EIGHT
        work = packs(3 * code.size * max(TILE, lanes) // EIGHT, np.float32, 4 * EIGHT)
        stored = frames_last(given, real_type(given.dtype))
        one_path(stored, code.sent, code.shortened, code.steps, work, received, found)
        transform(found)
        bits = found[code.carrying, :count]
        doubtful = np.flatnonzero(~CRC.check(bits.T) | (received[:, -1].ravel()[:count] < _SURE))
        if self.list_size > 1 and len(doubtful):
            paths = int(self.list_size), (0,) * lanes
            found = np.empty((code.size, -(-len(doubtful) // TILE) * TILE), np.uint8)
            with_list(received, doubtful, code.steps, code.syndromes, *paths, work, found)
            transform(found)
            bits[:, doubtful] = found[code.carrying, : len(doubtful)]
        return bits[: code.k]


class PolarCode(BlockCode):
    """The NR polar code as the code of a frame."""

    uses = "decoding", "list_size", "interleaver"
    by_priority = None
    iterates = True

    def message_bits(self, rate: Fraction, n: int) -> int | None:
        """Return the message bits of a codeword of n bits, or None if it would be segmented."""
        k = int(n * rate)
        return None if k > 1013 or n > (1088 if k >= 360 else MOST_SENT) else k

    def fault(self, k: int, n: int) -> str | None:
        return fault_of(k, n)

    @cached_property
    def encoder(self) -> Block:
        return PolarEncoder(*self.lengths)

    @cached_property
    def decoder(self) -> PolarDecoder:
        hard, exact = (self.decoding == kind for kind in ("hard", "exact"))
        return PolarDecoder(*self.lengths, self.list_size, hard, exact=exact)

    @property
    def extrinsic(self) -> Block:
        return self.decoder.extrinsic
