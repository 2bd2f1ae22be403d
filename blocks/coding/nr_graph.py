"""The parity checks of the 5G NR LDPC code (3GPP TS 38.212) for given lengths."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache, cached_property, lru_cache
from itertools import count
from numbers import Integral
from pathlib import Path
from typing import NamedTuple

import numpy as np

from blocks.kernels.arrays import Array

LEAST_BITS = 12
HIGHEST_RATE = 0.95
_SHAPES = {1: (46, 22), 2: (42, 10)}  # each base graph's rows and message columns
_STARTS = {1: (0, 17, 33, 56), 2: (0, 13, 25, 43)}  # the column of each redundancy version
_SETS = (2, 3, 5, 7, 9, 11, 13, 15)
# Each lifting size with the number of its set
LIFTINGS = dict(sorted((a << j, n) for n, a in enumerate(_SETS) for j in range(8) if a << j <= 384))


class Checks(NamedTuple):
    """Check c is on bits[starts[c] : starts[c + 1]]."""

    starts: Array
    bits: Array


class Lifting(NamedTuple):
    """The same checks in blocks. Check i of row r is on bit (i + shift) mod size of each column."""

    size: int
    starts: Array  # of each row among the blocks
    columns: Array
    shifts: Array
    used: Array  # (rows, size): whether a check counts
    fillers: tuple[int, int] = 0, 0  # the span of zeros that the bits' numbers skip

    @classmethod
    def of(
        cls, size: int, blocks: Array, used: Array, fillers: tuple[int, int] = (0, 0)
    ) -> "Lifting":
        """Return the lifting of these `blocks`, which are (row, column, shift) in the order of
        rows.
        """
        blocks = blocks[np.isin(blocks[:, 0], np.flatnonzero(used.any(axis=1)))]
        rows, starts = np.unique(blocks[:, 0], return_index=True)
        columns = blocks[:, 1].copy()
        shifts = blocks[:, 2] % size
        return cls(size, np.append(starts, len(blocks)), columns, shifts, used[rows], fillers)


def rounds_to_learn(checks: Checks, size: int, sent: Array, message: Array) -> int:
    """Return the iterations after which the punctured message bits are known, or 0 if never.

    A check tells something only while it has one unknown bit. In a short word of a high rate,
    every check may be left with two, and belief propagation then never gets further.
    """
    starts, bits = checks
    check = np.repeat(np.arange(len(starts) - 1), np.diff(starts))
    unknown = np.ones(size, bool)
    rounds = 0
    unknown[sent] = False
    while unknown[message].any():
        check = check[unknown[bits]]
        bits = bits[unknown[bits]]
        told = bits[np.bincount(check)[check] == 1]
        if not len(told):
            return 0
        unknown[told] = False
        rounds = rounds + 1
    return max(rounds, 1)


def base_graph(k: int, n: int) -> int:
    return 2 if k <= 292 or (k <= 3824 and 100 * k <= 67 * n) or 4 * k <= n else 1


def columns_for(graph: int, bits: int) -> int:
    """Return how many of the graph's message columns a block of this size uses."""
    return 22 if graph == 1 else 10 if bits > 640 else 9 if bits > 560 else 8 if bits > 192 else 6


def most_bits(k: int, n: int) -> int:
    """Return the longest message that the base graph for these lengths takes."""
    return 8448 if base_graph(k, n) == 1 else 3840


def check_lengths(k: int, n: int) -> None:
    """Raise `ValueError` unless the standard has a code with k message bits in n."""
    if not (isinstance(k, Integral) and isinstance(n, Integral)):
        raise ValueError(f"k = {k!r} and n = {n!r} must be whole numbers")
    if k < LEAST_BITS:
        raise ValueError(f"an LDPC codeword must carry at least {LEAST_BITS} bits, not {k}")
    if k > HIGHEST_RATE * n:
        raise ValueError(f"{k} bits in {n} are above the LDPC code's highest rate, {HIGHEST_RATE}")
    if k > most_bits(k, n):
        raise ValueError(
            f"at this rate an LDPC codeword carries up to {most_bits(k, n)} bits, not {k}"
        )


def check_decodable(k: int, n: int) -> None:
    """Refuse lengths that lose some message bits even without noise."""
    check_lengths(k, n)
    if not graph_of(k, n).rounds:
        fewer = next((bits for bits in range(k, LEAST_BITS - 1, -1) if is_decodable(bits, n)), None)
        longer = next(length for length in count(n) if is_decodable(k, length))
        ways = [f"{k} bits in {longer}", *([f"{fewer} in {n}"] if fewer else [])]
        raise ValueError(
            f"{why_not_decodable(k, n)}: the nearest that work are {' or '.join(ways)}"
        )


def is_decodable(k: int, n: int) -> bool:
    return LEAST_BITS <= k <= min(HIGHEST_RATE * n, most_bits(k, n)) and graph_of(k, n).rounds > 0


def why_not_decodable(k: int, n: int) -> str:
    return (
        f"{k} bits in {n} cannot be decoded even without noise, since the parity bits are too few "
        f"to recover the {2 * graph_of(k, n).lifting} message bits that the standard leaves unsent"
    )


@cache
def _tables() -> Array:
    return np.loadtxt(Path(__file__).with_name("nr_base_graphs.txt"), np.int64)


@dataclass(frozen=True)
class Graph:
    """The Tanner graph of one code block.

    Bits are numbered along the whole codeword, less the zeros that fill up the message.
    """

    k: int
    n: int
    number: int  # of the base graph
    columns: int
    versions: tuple[int, ...] = (0,)  # the redundancy versions that have been sent, n bits each

    @cached_property
    def lifting(self) -> int:
        return next(size for size in LIFTINGS if self.columns * size >= self.k)

    def read(self, version: int, length: int) -> Array:
        """Return the bits that a redundancy version reads from the circular buffer (5.4.2.1)."""
        size = self.lifting
        rows, message = _SHAPES[self.number]
        start = (2 + _STARTS[self.number][version]) * size
        start = start - message * size + self.k if start >= message * size else min(start, self.k)
        return 2 * size + (start - 2 * size + np.arange(length)) % (self.k + (rows - 2) * size)

    @cached_property
    def sent(self) -> Array:
        """Return the bit that each of the values carries."""
        return np.concatenate([self.read(version, self.n) for version in self.versions])

    @cached_property
    def size(self) -> int:
        """Return how many bits take part. Any later check has an unsent bit, and tells nothing."""
        return max(int(self.sent.max()) + 1, self.k + 4 * self.lifting)

    @cached_property
    def checks(self) -> Checks:
        """Return the checks: the first four rows, and those whose own parity bit was
        transmitted.
        """
        starts, bits = _packed(self._rows, self.size - self.k)
        degrees = np.diff(starts)
        useful = self._useful
        starts = np.append(0, degrees[useful].cumsum()).astype(np.uint32)
        return Checks(starts, bits[useful.repeat(degrees)])

    @cached_property
    def in_blocks(self) -> Lifting:
        """Return the checks as cyclic shifts of the base graph."""
        size = self.lifting
        table = _tables()[_tables()[:, 0] == self.number]
        used = np.pad(self._useful, (0, -len(self._useful) % size)).reshape(-1, size)
        fillers = self.k, _SHAPES[self.number][1] * size
        return Lifting.of(size, table[:, [1, 2, 3 + LIFTINGS[size]]], used, fillers)

    @property
    def _useful(self) -> Array:
        useful = np.arange(self.size) < self.k + 4 * self.lifting
        useful[self.sent] = True
        return useful[self.k :]

    @cached_property
    def rounds(self) -> int:
        return rounds_to_learn(self.checks, self.size, self.sent, self.message)

    heaviest = 30  # the most checks that one bit is in

    @cached_property
    def message(self) -> Array:
        return np.arange(self.k)

    @cached_property
    def recipe(self) -> Checks:
        """Return checks in an order in which the last bit of each follows from known bits.

        In the sum of the first four rows, all parity bits cancel but those of the first block.
        """
        rows = self._rows
        four = np.sort(np.hstack(self._rows[:4]))
        parity = four[:, four[0] >= self.k]
        first = np.bitwise_xor.reduce(parity, axis=1)[:, None]
        opening = np.hstack([four[:, four[0] < self.k], first])
        return _packed([opening, *rows[:3], *rows[4:]], self.size - self.k)

    @property
    def _rows(self) -> list[Array]:
        """Return (checks, bits) for each row of the base graph, with -1 for a filler bit."""
        size = self.lifting
        table = _tables()[_tables()[:, 0] == self.number]
        message = _SHAPES[self.number][1] * size
        bits = table[:, 2] * size + (np.arange(size)[:, None] + table[:, 3 + LIFTINGS[size]]) % size
        bits = np.where(bits < self.k, bits, np.where(bits < message, -1, bits - message + self.k))
        return [bits[:, table[:, 1] == row] for row in range(table[-1, 1] + 1)]


@lru_cache(maxsize=16)
def graph_of(k: int, n: int) -> Graph:
    return Graph(k, n, number := base_graph(k, n), columns_for(number, k))


def _packed(rows: Sequence[Array], count: int) -> Checks:
    degrees = np.concatenate([(row >= 0).sum(axis=1) for row in rows])[:count]
    bits = np.concatenate([row[row >= 0] for row in rows])[: degrees.sum()]
    return Checks(np.append(0, degrees.cumsum()).astype(np.uint32), bits.astype(np.uint32))
