"""The turbo code of LTE (3GPP TS 36.212, 5.1.3.2 and 5.1.4.1)."""

from dataclasses import dataclass, field
from fractions import Fraction
from functools import cache, cached_property, lru_cache, partial
from pathlib import Path

import numpy as np

from blocks.coding import turbo_kernels
from blocks.coding.codewords import as_llrs, check_lengths, check_whole, frames_of, words_of
from blocks.coding.convolutional import Code
from blocks.coding.frame_code import Block, BlockCode
from blocks.coding.log_map import posteriors
from blocks.coding.quantizer import Llrs
from blocks.kernels.arrays import Array, Bits, Reals, as_bits, without_nan
from blocks.kernels.logs import MOST_LLR
from blocks.kernels.simd import SHORT_LANES, packs

# the LLRs of a hard bit, and of one that needs no more iterations
_HARD = 2.0
_SURE = 6.0
_MOST = turbo_kernels.MOST_GIVEN / turbo_kernels.UNIT
_CONSTITUENT = Code((0o13, 0o15), 3, "11", feedback=0o13)


@dataclass(frozen=True)
class TurboEncoder:
    """Encode k message bits, one of the standard's sizes from 40 to 6144, into n. There is no CRC.

    (frames, k) -> (frames, n)

    A frame of several times k bits is encoded as that many codewords, one after the other.

    >>> TurboEncoder(40, 132)(np.ones((3, 40), int)).shape
    (3, 132)
    """

    k: int
    n: int

    def __post_init__(self) -> None:
        check_lengths(_fault_of_size, self.k, self.n)

    def __call__(self, bits: Bits) -> Bits:
        bits = as_bits("the encoder's input", bits)
        messages = words_of("the encoder's input", bits, self.k).T
        codewords = np.empty((3 * self.k + 12, messages.shape[1]), np.uint8)
        codewords[: 3 * self.k : 3] = messages
        turbo_kernels.encode(_orders(self.k)[1], codewords)
        return frames_of(codewords[_sent(self.k, self.n)], len(bits))


@dataclass(frozen=True)
class TurboDecoder:
    """Decode with two max-log decoders, which exchange their extrinsic LLRs scaled by 0.75.

    (frames, n) -> (frames, k)

    Floats are LLRs, positive meaning 0; with `hard`, only their signs count. Integers are hard
    bits. LLRs are rounded to 1/32 and clipped at 25. A word ends once both decoders agree on all
    its bits, with LLRs of at least 6. Lengths that it could not decode even without noise
    are refused. If it is `exact`, the two are log-MAP, and nothing is scaled or rounded.

    >>> coded = TurboEncoder(40, 80)(np.ones((1, 40), int))
    >>> int(TurboDecoder(40, 80)(1.0 - 2 * coded).sum())
    40
    """

    k: int
    n: int
    iterations: int = 8
    hard: bool = False
    exact: bool = field(default=False, kw_only=True)

    def __post_init__(self) -> None:
        check_whole(1, iterations=self.iterations)
        check_lengths(partial(_fault, self.iterations), self.k, self.n)

    def __call__(self, llrs: Array) -> Bits:
        given = words_of("the decoder's input", as_llrs(llrs, self.hard, _HARD), self.n)
        return frames_of((self._beliefs(given, self.k) < 0).view(np.uint8), len(llrs))

    def extrinsic(self, llrs: Reals) -> Reals:
        """Return the extrinsic LLRs of all values but the tails: (frames, n)."""
        given = words_of("the decoder's input", as_llrs(llrs, self.hard, _HARD), self.n)
        rows = _rows(self.k, self.n)
        most = MOST_LLR if self.exact else _MOST
        beliefs = self._beliefs(given, 3 * self.k)[rows % (3 * self.k)] / turbo_kernels.UNIT
        return frames_of(
            (beliefs - given.T.clip(-most, most)) * (rows < 3 * self.k)[:, None], len(llrs)
        )

    def _beliefs(self, given: Array, count: int) -> Array:
        if self.exact:
            return _exact_beliefs(given, self.k, self.iterations)[:count] * turbo_kernels.UNIT
        return _beliefs(given, self.k, self.iterations, count)


class TurboCode(BlockCode):
    """The LTE turbo code as the code of a frame."""

    uses = "decoding", "decoder_iterations", "interleaver"
    iterates = True

    def message_bits(self, rate: Fraction, n: int) -> int | None:
        """Return the greatest of the standard's message sizes that fits, or None if n is
        too long.
        """
        if (k := int(n * rate)) >= max(_table()) + 64:
            return None
        return max((size for size in _table() if size <= k), default=k)

    def fault(self, k: int, n: int) -> str | None:
        return _fault(self.decoder_iterations, k, n)

    @cached_property
    def encoder(self) -> Block:
        return TurboEncoder(*self.lengths)

    @cached_property
    def decoder(self) -> TurboDecoder:
        hard, exact = (self.decoding == kind for kind in ("hard", "exact"))
        return TurboDecoder(*self.lengths, self.decoder_iterations, hard, exact=exact)

    @property
    def extrinsic(self) -> Block:
        return self.decoder.extrinsic


def _beliefs(given: Array, k: int, iterations: int, wanted: int) -> Array:
    """Return the a posteriori LLRs of the message, or of that and both parities."""
    count, n = given.shape
    beliefs = np.empty((wanted, -(-count // SHORT_LANES) * SHORT_LANES), np.int16)
    llrs = Llrs.of(given, turbo_kernels.UNIT, turbo_kernels.MOST_GIVEN)
    window = turbo_kernels.WINDOW
    received = packs(n, np.int16)
    work = packs(7 * k + 12 + 8 * (window + k // window + 1), np.int16)
    out = beliefs.reshape(-1, SHORT_LANES)
    turbo_kernels.decode(llrs, _rows(k, n), _orders(k), int(iterations), received, work, out)
    return beliefs[:, :count]


def _exact_beliefs(given: Array, k: int, iterations: int) -> Reals:
    """Return the log-MAP LLRs of the message and both parities, with the fast decoder's stopping
    rule.
    """
    received = np.zeros((3 * k + 12, len(given)))
    clipped = without_nan("the decoder's input", given).T.clip(-MOST_LLR, MOST_LLR)
    np.add.at(received, _rows(k, given.shape[1]), clipped)
    beliefs = np.zeros((3 * k, len(given)))
    told = np.zeros((k, len(given)))
    busy = np.arange(len(given))
    for half in range(2 * iterations):
        order = _orders(k)[half % 2]
        parities = np.arange(k) + k * (1 + half % 2)
        priors = (received[:k] + told)[order]
        tail = received[3 * k + 6 * (half % 2) :][:6]
        llrs = np.concatenate([np.stack([priors, received[parities]], 1), tail.reshape(3, 2, -1)])
        known = posteriors(_CONSTITUENT, llrs)[:k]
        agreed = (known[:, 0] * np.sign(beliefs[np.ix_(order, busy)]) >= _SURE).all(axis=0)
        beliefs[np.ix_(order, busy)] = known[:, 0]
        beliefs[np.ix_(parities, busy)] = known[:, 1]
        told[order] = (known[:, 0] - priors).clip(-MOST_LLR, MOST_LLR)
        received = received[:, ~agreed]
        told = told[:, ~agreed]
        busy = busy[~agreed]
        if not len(busy):
            break
    return beliefs


def _fault_of_size(k: int, n: int) -> str | None:
    if k not in _table():
        return f"the turbo code has no size of {k} bits, but some from 40 to 6144"
    return None if n > k else f"a turbo word of {k} bits needs more than {n}"


@lru_cache(maxsize=4096)
def _fault(iterations: int, k: int, n: int) -> str | None:
    """Return why the code cannot be decoded, or None.

    It is linear, so one noiseless codeword tells.
    """
    if (fault := _fault_of_size(k, n)) or 2 * k <= n:
        return fault
    if (_beliefs(np.full((1, n), 25.0), k, iterations, k) > 0).all():
        return None
    return f"{k} bits in {n} cannot be decoded in {iterations} iterations even without noise"


@cache
def _table() -> dict[int, list[int]]:
    rows = np.loadtxt(Path(__file__).with_name("turbo_interleavers.txt"), int).tolist()
    return {k: factors for k, *factors in rows}


@lru_cache(maxsize=16)
def _orders(k: int) -> Array:
    """Return the order in which each of the two encoders reads the message."""
    first, second = _table()[k]
    i = np.arange(k)
    return np.array([i, (first * i + second * i * i) % k], np.uint32)


@lru_cache(maxsize=16)
def _sent(k: int, n: int) -> Array:
    """Return the bit that each value carries, at redundancy version 0."""
    rows = -(-(k + 4) // 32)
    columns = [int(f"{column:05b}"[::-1], 2) for column in range(32)]
    read = np.add.outer(columns, 32 * np.arange(rows)).ravel()
    unused = 32 * rows - k - 4
    message, first, second = (3 * ((read + j // 2) % (32 * rows) - unused) + j for j in range(3))
    ring = np.roll(np.append(message, np.stack([first, second], axis=1)), -2 * rows)
    return np.resize(ring[ring >= 0], n)


@lru_cache(maxsize=16)
def _rows(k: int, n: int) -> Array:
    """Return each value's row in the decoder, which keeps the message and the parities apart."""
    sent = _sent(k, n)
    return np.where(sent < 3 * k, sent % 3 * k + sent // 3, sent)
